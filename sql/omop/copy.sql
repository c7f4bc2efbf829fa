-- Copies some {columns} of a CDM's {table} in DuckDB to `fetched`, in place of the table that was
-- there. A CDM in files or in a warehouse reaches `fetched` through sql/load/.
--
-- Example: with the table death and the columns person_id, death_date, `fetched` has those two
-- columns of every death.
CREATE OR REPLACE TEMP TABLE fetched AS SELECT {columns} FROM {table};
