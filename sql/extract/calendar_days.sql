-- An expression: the midnights between {start} and {end}.
date_diff('day', CAST({start} AS DATE), CAST({end} AS DATE))
