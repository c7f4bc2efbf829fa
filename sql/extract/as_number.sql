-- An expression: a year or period number in {column}, which may be text.
TRY_CAST({column} AS DOUBLE)
