-- Counts the values of a {key} in {table} that go with more than one {value}. It gives one row.
--
-- Example: with the stay's id as the key and the patient as the value, stay 7 in rows of two
-- patients gives 1.
SELECT count(*)
FROM (
    SELECT 1
    FROM (SELECT {key} AS own_key, {value} AS own_value FROM {table})
    WHERE own_key IS NOT NULL
    GROUP BY own_key
    HAVING min(own_value) <> max(own_value)
);
