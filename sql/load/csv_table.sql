-- Stores csv_text as the new {table}, with its {columns} named and typed.
CREATE OR REPLACE TABLE {table} AS SELECT {columns} FROM csv_text;
DROP TABLE csv_text;
