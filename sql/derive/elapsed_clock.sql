-- Counts the next outcome's window in elapsed time: a tick of its clock is a microsecond.
--
-- Example: from noon to noon across the start of daylight saving is 23 hours of ticks.
-- Also defined elsewhere: `derive_tick` has a definition for each kind of window.
CREATE OR REPLACE TEMP MACRO derive_tick(moment) AS epoch_us(moment);
