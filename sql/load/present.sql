-- One row: the number of values that each column of {table} has.
SELECT count(COLUMNS(*)) FROM {table};
