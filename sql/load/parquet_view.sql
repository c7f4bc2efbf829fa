-- Reads Parquet files: the user's, or the batches that Python made of any other source. The view
-- `staged` has some {columns} of the files at {paths}. Where the files differ in a column's type,
-- it gets one that holds them all. If {partitioned}, a folder named KEY=VALUE gives a column of
-- text.
--
-- Also defined elsewhere: `staged` is this view or the one in csv_view.sql, whichever suits the
-- source.
--
-- Example: every row of hospital=007/part.parquet has the hospital '007', with its zeros.
CREATE OR REPLACE TEMP VIEW staged AS
SELECT {columns}
FROM read_parquet(
    {paths}, union_by_name = true, hive_partitioning = {partitioned}, hive_types_autocast = false
);
