-- Makes the user's {words} for a missing value null, before the columns' types are chosen. The
-- words come from --missing-values, and match whatever their case or padding.
--
-- Also defined elsewhere: `staged` is renamed, and a view with the same {columns} takes its name,
-- so that the later steps need not know of this one.
--
-- Example: with the word 'unknown', the values '3' and ' Unknown' become '3' and NULL.
CREATE OR REPLACE TEMP MACRO known(text) AS
    CASE WHEN lower(unpadded(text)) NOT IN ({words}) THEN text END;
DROP VIEW IF EXISTS temp.main.as_written;
ALTER VIEW temp.main.staged RENAME TO as_written;

-- Each column goes through known(), unless --text lists it.
CREATE TEMP VIEW staged AS SELECT {columns} FROM as_written;
