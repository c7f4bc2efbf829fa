-- Makes {schema} the one in which plain table names are looked up.
--
-- Example: with the schema "extract"."ehrpower", the name runs means extract.ehrpower.runs.
USE {schema};
