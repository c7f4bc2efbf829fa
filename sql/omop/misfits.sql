-- Reads `fetched`. One row: how many values of its {column} cannot be read as a {value}.
SELECT count({column}) - count(TRY({value})) FROM fetched;
