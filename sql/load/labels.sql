-- Lists the labels in a text {column} of {table}, to warn of two that may be one hospital. One row
-- is a distinct label, and there are no more than $most.
--
-- Example: 'North', 'North', 'NORTH' and NULL give 'North' and 'NORTH'.
SELECT DISTINCT {column} FROM {table} WHERE {column} IS NOT NULL LIMIT $most;
