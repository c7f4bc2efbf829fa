-- Gives `fetched` an optional {column} that this CDM lacks.
ALTER TABLE fetched ADD COLUMN IF NOT EXISTS {column} VARCHAR;
