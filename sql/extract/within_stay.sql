-- Reads a date {column} of {table}. One row: whether it is empty in some stays, and in all the
-- others falls from the day of {admission} to that of {discharge}, as an event's date would.
SELECT count({column}) < count(*)
    AND bool_and({column}::DATE BETWEEN {admission}::DATE AND {discharge}::DATE)
FROM {table};
