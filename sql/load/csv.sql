-- Reads the delimited file at $path into the new {table}. One row is a line after the header.
-- Nothing is left for DuckDB to guess that could lose a line or misread a value: no line is
-- skipped or taken for a comment, types are decided from whole columns, and only ISO dates are
-- dates. Numbers with leading zeros stay text.
CREATE OR REPLACE TABLE {table} AS
FROM read_csv(
    $path,
    compression = $compression,
    delim = $delimiter,
    quote = '"',
    escape = '"',
    header = true,
    skip = 0,
    comment = '',
    strict_mode = true,
    hive_partitioning = false,
    sample_size = -1,
    auto_type_candidates = ['BOOLEAN', 'BIGINT', 'DOUBLE', 'DATE', 'TIMESTAMP', 'VARCHAR'],
    dateformat = '%Y-%m-%d'
);
