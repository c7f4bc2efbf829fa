-- Adds the frame given_rows to a results {table}, as they are.
INSERT INTO {table} BY NAME FROM given_rows;
