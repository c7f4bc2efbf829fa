-- Macros that read one value of text. Each as_NAME gives NULL unless the whole text is spelled that
-- way, so a column's type is the first of them that reads all its values.

-- ASCII, with nothing to trim, and not starting as a word for "missing" does. Patterns are slower.
CREATE OR REPLACE TEMP MACRO is_plain(text) AS
    strlen(text) = length(text) AND text[-1] > ' '
    AND (text BETWEEN '0' AND 'N' OR text BETWEEN 'O' AND '\' OR text BETWEEN 'a' AND 'n' OR text > 'o');

CREATE OR REPLACE TEMP MACRO unpadded(text) AS CASE
    WHEN is_plain(text) THEN text
    ELSE nullif(nfc_normalize(regexp_replace(text, '^[\s\pZ\x00\x{FEFF}]+|[\s\pZ\x00]+$', '', 'g')), '')
END;

-- Not "Na", which is sodium, nor "None", which is often an answer.
CREATE OR REPLACE TEMP MACRO tidy(text) AS CASE
    WHEN is_plain(text) THEN text
    WHEN text SIMILAR TO '[\s\pZ]*(NA|na|#?(?i:n/a|null)|NaN|nan|NaT|\.|\\N)[\s\pZ]*' THEN NULL
    ELSE unpadded(text)
END;

-- psql writes t and f.
CREATE OR REPLACE TEMP MACRO as_truth(text) AS
    CASE WHEN lower(text) = 'true' OR text = 't' THEN true WHEN lower(text) = 'false' OR text = 'f' THEN false END;

-- Numbers. A leading zero, or more digits than a DOUBLE holds, marks an identifier.

CREATE OR REPLACE TEMP MACRO as_whole(text) AS
    CASE WHEN text SIMILAR TO '[-+]?(0|[1-9]\d*)' THEN TRY_CAST(text AS BIGINT) END;

CREATE OR REPLACE TEMP MACRO as_point(text) AS CASE
    WHEN text SIMILAR TO '(?i)[-+]?(((0|[1-9]\d{0,14})(\.\d*)?|\.\d+)(e[-+]?\d\d?|e-\d{3})?|inf|infinity)'
        THEN TRY_CAST(text AS DOUBLE)
    WHEN text SIMILAR TO '[-+−]?(0|[1-9]\d{0,14}|[1-9]\d{0,2}([,''’\pZ]\d{3}){1,4})(\.\d*)?'
        THEN TRY_CAST(regexp_replace(replace(text, '−', '-'), '[^-\d.]', '', 'g') AS DOUBLE)
END;

CREATE OR REPLACE TEMP MACRO as_comma(text) AS as_point(translate(text, ',.', '.,'));

-- Where the decimal mark makes no difference, as in 1e5 and 12 000.
CREATE OR REPLACE TEMP MACRO as_number(text) AS
    CASE WHEN text SIMILAR TO '[^.,]*' THEN as_point(text) END;

-- Dates, each with or without a time of day.

CREATE OR REPLACE TEMP MACRO has_short_year(text) AS NOT regexp_matches(text, '^[^:]*\d{4}');
CREATE OR REPLACE TEMP MACRO has_offset(text) AS
    regexp_matches(text, ':\d\d(\.\d+)? ?[-+](\d[1-9]|10|00:?[1-9])');

CREATE OR REPLACE TEMP MACRO day_text(text) AS
    regexp_replace(regexp_replace(text, '[T\pZ:,]+\d\d?:\d\d.*', ''), '[-/.,\pZ]+', '-', 'g');

CREATE OR REPLACE TEMP MACRO clock_text(text) AS
    upper(regexp_replace(regexp_extract(text, '[T\pZ:,](\d\d?:\d\d.*)', 1), '\pZ|UTC$|Z$', '', 'g'));

-- A time with an offset becomes UTC.
CREATE OR REPLACE TEMP MACRO clock(text) AS CASE
    WHEN NOT contains(text, ':') THEN INTERVAL 0 SECONDS
    WHEN regexp_matches(text, ':\d\d(\.\d+)? ?[-+]\d\d(:?\d\d)?$') THEN to_microseconds(epoch_us(
        TRY_CAST('1970-01-01 ' || regexp_replace(clock_text(text), '^(\d+:\d+)([-+])', '\1:00\2')
            AS TIMESTAMPTZ)))
    ELSE try_strptime(
        regexp_replace(clock_text(text), '[.,:](\d{3,6})\d*', '.\1'),
        ['%H:%M:%S', '%H:%M', '%H:%M:%S.%f', '%I:%M%p', '%I:%M:%S%p', '%I:%M:%S.%f%p']
    ) - TIMESTAMP '1900-01-01'
END;

-- The year comes first in four digits, or the month is a word: the order is not in doubt.
CREATE OR REPLACE TEMP MACRO as_date(text) AS CASE
    WHEN text SIMILAR TO '\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d+)?)?)?' THEN TRY_CAST(text AS TIMESTAMP)
    WHEN regexp_matches(text, '^\d{4}[-/.]\d\d?[-/.]\d\d?($|[T\pZ])')
        THEN try_strptime(day_text(text), '%Y-%m-%d') + clock(text)
    WHEN regexp_matches(text, '^(\d\d?[-/. ]*[A-Za-z]{3,9}[-/., ]*|[A-Za-z]{3,9}[-. ]+\d\d?[-, ]+)(\d\d|\d{4})($|[T\pZ:,])')
        THEN try_strptime(regexp_replace(day_text(text), '(?i)sept-', 'sep-'), [
            '%d-%b-%y', '%d-%b-%Y', '%d%b%y', '%d%b%Y', '%d-%B-%y', '%d-%B-%Y',
            '%b-%d-%y', '%b-%d-%Y', '%B-%d-%y', '%B-%d-%Y'
        ]) + clock(text)
END;

-- Three numbers in some order. 1.2.10 is more likely a code than a date.
CREATE OR REPLACE TEMP MACRO in_order(text, formats) AS CASE
    WHEN regexp_matches(text, '^(\d\d?[-/]\d\d?[-/]\d\d|\d\d\.\d\d\.\d\d|\d\d?[-/.] ?\d\d?[-/.] ?\d{4})($|[T\pZ,])')
        THEN try_strptime(day_text(text), formats) + clock(text)
    ELSE as_date(text)
END;

CREATE OR REPLACE TEMP MACRO as_dmy(text) AS in_order(text, ['%d-%m-%y', '%d-%m-%Y']);
CREATE OR REPLACE TEMP MACRO as_mdy(text) AS in_order(text, ['%m-%d-%y', '%m-%d-%Y']);
CREATE OR REPLACE TEMP MACRO as_ymd(text) AS in_order(text, '%y-%m-%d');
