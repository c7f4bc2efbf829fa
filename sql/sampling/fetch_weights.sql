-- One row is a cell in a period of one of the batch's replicates, before injection.
SELECT replicate, period, cell, weight FROM weights;
