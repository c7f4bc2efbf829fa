-- Reads visit_occurrence. One row: the number of visits for which the user's {value} is not NULL.
SELECT count({value}::VARCHAR) FROM fetched;
