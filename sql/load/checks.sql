-- Macros that stop a load at a value which does not fit its column's type. `number` is the column's.

-- `direct` is the text as read, and `trimmed` as read without its padding.
CREATE OR REPLACE TEMP MACRO checked(text, direct, trimmed, number) AS coalesce(
    direct,
    CASE WHEN tidy(text) IS NOT NULL THEN coalesce(trimmed, error('misfit ' || number)) END
);

-- `narrow` is the value as a whole number, or as a day.
CREATE OR REPLACE TEMP MACRO narrowed(value, narrow, number) AS
    CASE WHEN value IS NOT DISTINCT FROM narrow THEN narrow ELSE error('misfit ' || number) END;

-- Padding can merge two labels, which must be reported wherever in the file they are.
CREATE OR REPLACE TEMP MACRO unchanged(text, number) AS CASE
    WHEN text SIMILAR TO '[!-~]([ -~]*[!-~])?' OR tidy(text) IS NULL OR tidy(text) = text THEN tidy(text)
    ELSE error('misfit ' || number)
END;
