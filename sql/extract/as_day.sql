-- An expression: the days from 1970 to a date or timestamp in {column}, in UTC if it has a zone.
floor(epoch({column}) / 86400)
