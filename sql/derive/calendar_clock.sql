-- Counts the next outcome's window in calendar days: a tick of its clock is a day.
--
-- Example: 23:00 on 1 March and 01:00 on 2 March are one tick apart.
-- Also defined elsewhere: `derive_tick` has a definition for each kind of window.
CREATE OR REPLACE TEMP MACRO derive_tick(moment) AS CAST(moment AS DATE) - DATE '1970-01-01';
