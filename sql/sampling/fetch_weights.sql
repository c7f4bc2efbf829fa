-- One row is a cell of a member in a period, before injection.
SELECT replicate, member, period, cell, weight FROM weights;
