-- Sets the time zone in which days begin and end, so that the machine's own plays no part.
--
-- Example: in America/New_York, 03:00 UTC on 5 March falls on 4 March.
SET TimeZone = {zone};
