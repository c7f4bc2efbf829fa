-- Puts a patient's records in order. This expression is {column} if that is a number, and the
-- seconds from 1970 to {timestamp} otherwise. Each is NULL where it does not apply.
--
-- Example: the visit number 3 gives 3, and 1970-01-02 00:00 gives 86400.
nullif(coalesce(TRY_CAST({column} AS DOUBLE), epoch({timestamp})), 'nan')
