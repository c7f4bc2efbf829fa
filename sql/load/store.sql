-- Stores `staged` as the new {table}. {values} reads each column, and {columns} names and types it.
-- Types are chosen from the first rows, so both stop with "misfit" at a value that would be lost.
CREATE OR REPLACE TABLE {table} AS SELECT {columns} FROM (SELECT {values} FROM staged);
