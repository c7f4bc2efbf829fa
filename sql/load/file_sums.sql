-- Sums up the rows that each file gave to {table}, so that files can be compared whatever their
-- format and order. `file_starts` has the `rowid` of each file's first row. One row is a file.
--
-- Example: stays.csv and stays.csv.gz give the same `checksum`, and a year's file gives the sum of
-- its months', up to a multiple of 2^64.
SELECT
    file_starts.first,
    count(*) AS rows,
    (sum(row_hash) % (1::HUGEINT << 64))::UBIGINT AS checksum,
    approx_count_distinct(row_hash) AS variety
FROM (SELECT rowid AS position, hash(hash(*COLUMNS(*))) AS row_hash FROM {table})
ASOF JOIN file_starts ON position >= file_starts.first
GROUP BY ALL
ORDER BY ALL;
