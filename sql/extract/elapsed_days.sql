-- Gives the time to an event or to discharge, where dates have times of day. This expression is the
-- time from {start} to {end}, in days of 24 hours.
--
-- Example: from 18:00 on 1 March to 06:00 on 2 March is 0.5 days.
((epoch_us({end}) - epoch_us({start})) / 86400e6)
