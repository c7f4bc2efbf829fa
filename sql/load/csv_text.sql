-- Reads the delimited file at $path, whose $columns are all taken as text. One row is a line after
-- the header. DuckDB guesses nothing, so no line is skipped and no value is misread.
-- An empty field is missing, and so is R's NA unless it is in quotes.
CREATE TEMP TABLE csv_text AS
SELECT CASE WHEN trim(COLUMNS(*)) <> '' THEN COLUMNS(*) END
FROM read_csv(
    $path,
    auto_detect = false,
    columns = $columns,
    compression = $compression,
    delim = $delimiter,
    quote = '"',
    escape = '"',
    header = true,
    strict_mode = true,
    nullstr = ['', 'NA'],
    allow_quoted_nulls = false,
    hive_partitioning = false
);
