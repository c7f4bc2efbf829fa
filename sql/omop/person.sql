-- Finds each patient's year of birth and sex, which a study can use as covariates. `fetched` holds
-- person. One row of cdm_persons is a patient, even if the CDM repeats one.
--
-- Example: person 1, born in 1950 with the gender concept 8532, gives (1, 1950, 'F').
CREATE TEMP TABLE cdm_persons AS
SELECT
    person_id::BIGINT AS person_id,
    min(year_of_birth::INTEGER) AS born,
    CASE min(gender_concept_id::BIGINT) WHEN 8507 THEN 'M' WHEN 8532 THEN 'F' ELSE 'other' END AS sex
FROM fetched
GROUP BY ALL;
