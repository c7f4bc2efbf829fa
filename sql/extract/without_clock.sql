-- Lets dates that are stored as text be counted by the day. This expression is the text in {column}
-- without any time of day.
--
-- Example: '2020-03-04 18:30' gives '2020-03-04', '3/4/2020 6:30 PM' gives '3/4/2020', and
-- 'March 2020' stays as it is.
CASE
    WHEN {column}::VARCHAR LIKE '____-__-__%' THEN left({column}::VARCHAR, 10)
    ELSE regexp_replace({column}::VARCHAR, '[ T:]\d?\d:\d\d.*', '')
END
