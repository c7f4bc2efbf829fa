-- Finds the last moment that the data cover. It is the end of the day that the rules give, or else
-- of the last day on which the tables have an admission, a discharge or an event.
--
-- Example: with no day given, a last discharge on 29 April and a last culture on 30 April give
-- 23:59:59.999999 on 30 April.
CREATE OR REPLACE TEMP TABLE derive_end AS
SELECT CAST(CAST({last_day} AS DATE) + 1 AS {moment}) - INTERVAL '1' MICROSECOND AS data_end;
