-- Reads a date {column} of {table}. One row: whether it is empty in some stays, and in nearly all
-- the others falls from the day of {admission} to that of {discharge}, as an event's date would.
SELECT count({column}) < count(*)
    AND avg(({column}::DATE BETWEEN {admission}::DATE AND {discharge}::DATE)::INT) >= 0.8
FROM {table};
