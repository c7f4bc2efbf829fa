-- Narrows a {condition} to about one row in {rate}. Rows with the same {key} are kept or left out
-- together, so a row and its copies are.
--
-- Example: with the key csn and the rate 100, it keeps every row of about 1% of the stays.
(hash({key}) % {rate} = 0 AND {condition})
