-- One row: the number of rows in `staged`, counting no further than {rows}.
SELECT count(*) FROM (FROM staged LIMIT {rows});
