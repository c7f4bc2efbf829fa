-- Gives the events in a row whose outcome has some {value}. One that is no count holds none.
--
-- Example: 2 gives 2, true gives 1, and NULL, NaN and 'Unknown' give 0.
CASE WHEN TRY_CAST({value} AS DOUBLE) BETWEEN 0 AND 1e12 THEN TRY_CAST({value} AS DOUBLE) ELSE 0 END
