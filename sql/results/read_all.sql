-- Reads every row of a small results {table}, whichever run or check stored it.
--
-- Example: for drift, after two checks of one outcome, it gives 2 rows.
SELECT * FROM {table};
