-- Reads person. One row is a patient.
CREATE TEMP TABLE cdm_persons AS
SELECT
    person_id::BIGINT AS person_id,
    min(year_of_birth::INTEGER) AS born,
    CASE min(gender_concept_id::BIGINT) WHEN 8507 THEN 'M' WHEN 8532 THEN 'F' ELSE 'other' END AS sex
FROM fetched
GROUP BY ALL;
