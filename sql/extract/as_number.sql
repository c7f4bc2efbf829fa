-- Puts records in order by a year or a period's number, to split an extract into halves. This
-- expression reads {column}, which may be text, as a number.
--
-- Example: '2021' gives 2021, and 'spring' gives NULL.
TRY_CAST({column} AS DOUBLE)
