-- One row: the version of the results' format.
SELECT max(version) FROM format;
