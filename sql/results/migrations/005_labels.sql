-- Takes the results to format 5, which holds a run's label, and the study that a solve was asked.
--
-- Example: a run from format 4 has a NULL label, and its solution, if any, a NULL study.

ALTER TABLE runs ADD COLUMN label VARCHAR;
ALTER TABLE solutions ADD COLUMN study JSON;

UPDATE format SET version = 5;
