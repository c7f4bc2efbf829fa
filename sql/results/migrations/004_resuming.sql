-- Takes the results to format 4, which holds what --resume compares besides the study and the
-- extract's fingerprint. Both new columns are NULL in a run that is never continued, such as a
-- solve's.
--
-- Example: a run from format 3 has NULL in both, so it can be read but not resumed.

ALTER TABLE runs ADD COLUMN context_fingerprint VARCHAR;
ALTER TABLE runs ADD COLUMN analysis_digests JSON;

UPDATE format SET version = 4;
