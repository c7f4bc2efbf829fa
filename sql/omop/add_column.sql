-- Gives `fetched` an empty {column} if it has none of that name, so that the next statement can
-- name a column that this CDM lacks.
--
-- Example: CDM 5.3 has no discharged_to_concept_id, which is added with NULL in every row.
ALTER TABLE fetched ADD COLUMN IF NOT EXISTS {column} VARCHAR;
