-- Format 4: what `--resume` compares, beside the study and the extract's fingerprint. Both are NULL
-- in a run that is never continued: a solve's, or one from an earlier format.

ALTER TABLE runs ADD COLUMN context_fingerprint VARCHAR;
ALTER TABLE runs ADD COLUMN analysis_digests JSON;

UPDATE format SET version = 4;
