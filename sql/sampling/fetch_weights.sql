-- One row is a cell of a member in a period (see places.sql), before injection.
SELECT place, weight FROM weights;
