-- Stores `staged` as the new {table}. {casts} tries DuckDB's own reading of each column, {values}
-- takes that or else the column's spelling, and {columns} names and types the result. Types are
-- chosen from the first rows, so the last two stop with "misfit" at a value that would be lost.
CREATE OR REPLACE {kind} {table} AS
SELECT {columns} FROM (SELECT {values} FROM (SELECT {casts} FROM staged));
