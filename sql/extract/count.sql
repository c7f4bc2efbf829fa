-- One row: the number of records in {table}.
SELECT count(*) FROM {table};
