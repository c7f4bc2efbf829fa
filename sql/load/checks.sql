-- Defines the checks that stop a load before a value is lost. A column's type is chosen from its
-- first rows, and store.sql passes every value through these macros. A value that does not fit
-- raises the error "misfit" with its column's `number`, and never with the value, which is a
-- patient's. That column is then surveyed whole, and stored again.
--
-- Example: column 3 began with whole numbers. checked('12', as_whole('12'), 3) is 12, but
-- checked('1.5', as_whole('1.5'), 3) stops with "misfit 3".

-- These four save time. Each is a cheap sign that DuckDB's cast, which gave `value`, read the text
-- as spellings.sql would. Nearly all of a clean file passes. '007' does not, though DuckDB reads 7.
CREATE OR REPLACE TEMP MACRO is_bigint(text, value) AS value::VARCHAR = text;
CREATE OR REPLACE TEMP MACRO is_double(text, value) AS
    value < 1e15 AND (text BETWEEN '1' AND ':' OR prefix(text, '0.')) AND NOT contains(text, '_');
CREATE OR REPLACE TEMP MACRO is_date(text, value) AS
    value IS NOT NULL AND text LIKE '____-__-__';
CREATE OR REPLACE TEMP MACRO is_timestamp(text, value) AS
    value IS NOT NULL AND text LIKE '____-__-_____:__:__';

-- Text that is not missing must have been read. `value` is what its spelling made of it.
CREATE OR REPLACE TEMP MACRO checked(text, value, number) AS
    CASE WHEN tidy(text) IS NOT NULL THEN coalesce(value, error('misfit ' || number)) END;

-- A column of whole numbers must lose no fraction, and one of dates no time of day. `narrow` is the
-- value without it.
CREATE OR REPLACE TEMP MACRO narrowed(value, narrow, number) AS
    CASE WHEN value IS NOT DISTINCT FROM narrow THEN narrow ELSE error('misfit ' || number) END;

-- Trimming can merge two labels, such as 'North' and 'North ', and the user must be told. So the
-- first label that it changes is a misfit, wherever in the file it is.
CREATE OR REPLACE TEMP MACRO unchanged(text, value, number) AS CASE
    WHEN is_plain(text) THEN text
    WHEN coalesce(value = text, true) THEN value
    ELSE error('misfit ' || number)
END;
