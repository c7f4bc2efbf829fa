-- Stores the stays that are at risk of any outcome, in the order of their first rows. Their other
-- columns carry over from that row.
--
-- Example: a stay that is too short for one outcome is stored only if it is at risk of another.
{create} TABLE {table} AS
SELECT
    {columns}
FROM derive_stays AS stay
JOIN derive_source AS first_part ON first_part.derive_row = stay.first_row
{joins}
WHERE {at_risk}
ORDER BY stay.first_row;
