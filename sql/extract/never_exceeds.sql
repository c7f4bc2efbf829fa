-- Tells whether a column of {table} can be the denominator of a count of {events}. It gives one
-- row: true if the column's value, {most}, is a whole number that the events never exceed.
--
-- Example: 3 deaths in 40 stays and 0 in 25 give true. With 5 in 2 as well, it is false.
SELECT coalesce(bool_and(TRY_CAST({events} AS DOUBLE) <= {most} AND {most} = floor({most})), false)
FROM {table};
