-- Assigns a record to the earlier or the later half of the extract, between which drift is
-- measured. This expression is 1 if its {time} is at or after {split}, and otherwise 0.
--
-- Example: with a split at 2021, the year 2020 gives 0 and 2021 gives 1.
({time} >= {split})::INTEGER
