-- Tells whether text is missing. This expression is true if the {column} is NULL, empty or spaces.
--
-- Example: NULL and ' ' give true, and 'F' gives false.
coalesce(trim({column}::VARCHAR) = '', true)
