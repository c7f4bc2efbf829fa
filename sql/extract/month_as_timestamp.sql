-- Reads months that are stored as text in {column}, with the year first. This expression is the
-- start of such a month.
--
-- Example: '2020-03' gives midnight on 1 March 2020, and '03-2020' gives NULL.
try_strptime(trim({column}::VARCHAR), ['%Y-%m', '%Y/%m'])
