-- Macros that stop a load at a value which does not fit its column's type. `number` is the column's.

-- Cheap signs that DuckDB's own cast, which gave `value`, read the text as our spellings would.
-- They pass nearly all of a clean file.
CREATE OR REPLACE TEMP MACRO is_bigint(text, value) AS value::VARCHAR = text;
CREATE OR REPLACE TEMP MACRO is_double(text, value) AS
    value < 1e15 AND (text BETWEEN '1' AND ':' OR prefix(text, '0.')) AND NOT contains(text, '_');
CREATE OR REPLACE TEMP MACRO is_date(text, value) AS
    value IS NOT NULL AND text LIKE '____-__-__';
CREATE OR REPLACE TEMP MACRO is_timestamp(text, value) AS
    value IS NOT NULL AND text LIKE '____-__-_____:__:__';

-- `value` is the text as read without its padding.
CREATE OR REPLACE TEMP MACRO checked(text, value, number) AS
    CASE WHEN tidy(text) IS NOT NULL THEN coalesce(value, error('misfit ' || number)) END;

-- `narrow` is the value as a whole number, or as a day.
CREATE OR REPLACE TEMP MACRO narrowed(value, narrow, number) AS
    CASE WHEN value IS NOT DISTINCT FROM narrow THEN narrow ELSE error('misfit ' || number) END;

-- Padding can merge two labels, which must be reported wherever in the file they are.
CREATE OR REPLACE TEMP MACRO unchanged(text, value, number) AS CASE
    WHEN is_plain(text) THEN text
    WHEN coalesce(value = text, true) THEN value
    ELSE error('misfit ' || number)
END;
