-- Gives the number of records that a row stands for. This expression multiplies its {weight} so far
-- by the {count} in one more column. A missing count gives NULL, and so no records.
--
-- Example: a row with a weight of 2 and 30 trials stands for 60 records.
({weight} * nullif(({count})::DOUBLE, 'nan'))
