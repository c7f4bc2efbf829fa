-- Gives the time to an event or to discharge, where dates have no time of day. This expression
-- counts the midnights between {start} and {end}.
--
-- Example: from 23:00 on 1 March to 01:00 on 2 March is 1 day.
date_diff('day', CAST({start} AS DATE), CAST({end} AS DATE))
