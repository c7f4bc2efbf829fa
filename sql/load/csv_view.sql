-- `staged` is the delimited file at {path}, with its {columns} all taken as text. One row is a line
-- after the header. DuckDB guesses nothing, and skips only empty lines. It stops at what may not be
-- a record: a line whose {first} value is {odd}, or which has no {later} value, or repeats the
-- {header}, or has a line break in quotes, which null_padding does not allow.
CREATE OR REPLACE TEMP VIEW staged AS
FROM (
    SELECT nullif(COLUMNS(* EXCLUDE (spare)), '')
    FROM read_csv(
        {path},
        auto_detect = false,
        columns = {columns},
        compression = {compression},
        delim = {delimiter},
        quote = '"',
        escape = '"',
        header = true,
        -- DuckDB would pass a line with a spare empty cell. So the last of the columns is for that,
        -- and only a cell that a line lacks is null.
        nullstr = chr(1),
        null_padding = true,
        strict_mode = true,
        hive_partitioning = false
    )
    WHERE CASE WHEN spare IS NULL AND {last} IS NOT NULL THEN true ELSE error('odd line') END
)
WHERE CASE
    WHEN coalesce({later}) IS NULL OR {header} THEN error('odd line')
    -- The pattern is slow. It needs no number, nor one word that cannot be Gesamt, Sum or Total.
    WHEN {first} BETWEEN '0' AND '9~' THEN true
    WHEN ({first} BETWEEN 'A' AND 'G' OR {first} BETWEEN 'H' AND 'S' OR {first} BETWEEN 'h' AND 's')
        AND NOT contains({first}, ' ') THEN true
    WHEN regexp_matches(coalesce({first}, {later}), {odd}) THEN error('odd line')
    ELSE true
END;
