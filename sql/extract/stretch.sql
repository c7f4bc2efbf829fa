-- Assigns a record to a stretch of the extract, such as a half, a month or a period of the trial.
-- This expression is {later} if its {time} is at or after {cut}, and otherwise {earlier}. Each of
-- those is the number of a stretch, or else this expression again.
--
-- Example: with one cut at 2021, the year 2020 gives 0 and 2021 gives 1.
CASE WHEN {time} >= {cut} THEN {later} ELSE {earlier} END
