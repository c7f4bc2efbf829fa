-- Puts records in date order, to split an extract into halves. This expression is the number of
-- whole days from 1970 to the date or timestamp in {column}, in UTC if it has a time zone.
--
-- Example: 1970-01-03 18:00 gives 2.
floor(epoch({column}) / 86400)
