-- `staged` is some {columns} of the Parquet files at {paths}. Where files differ in a column's type,
-- it gets one that holds them all. Folders named KEY=VALUE give text columns if {partitioned}.
CREATE OR REPLACE TEMP VIEW staged AS
SELECT {columns}
FROM read_parquet(
    {paths}, union_by_name = true, hive_partitioning = {partitioned}, hive_types_autocast = false
);
