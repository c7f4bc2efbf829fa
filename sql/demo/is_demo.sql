-- One row: whether the baseline table bears the demo's $mark.
SELECT count(*) > 0 FROM duckdb_tables() WHERE table_name = 'baseline' AND comment = $mark;
