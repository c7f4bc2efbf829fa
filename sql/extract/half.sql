-- An expression: 1 if the {time} of a record is from {split} on, and otherwise 0.
({time} >= {split})::INTEGER
