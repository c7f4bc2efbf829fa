-- Puts a view with the same {columns} in front of `staged`. They use the macro, which makes the
-- user's {words} for a missing value null.
CREATE OR REPLACE TEMP MACRO known(text) AS
    CASE WHEN lower(unpadded(text)) NOT IN ({words}) THEN text END;
DROP VIEW IF EXISTS temp.main.as_written;
ALTER VIEW temp.main.staged RENAME TO as_written;
CREATE TEMP VIEW staged AS SELECT {columns} FROM as_written;
