-- An expression: the days of 24 hours from {start} to {end}.
((epoch_us({end}) - epoch_us({start})) / 86400e6)
