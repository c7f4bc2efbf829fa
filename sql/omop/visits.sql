-- Reads visit_occurrence. Takes the visit concepts $ids, and the user's expressions for the
-- {hospital} and the {ward}. One row is an inpatient visit.
CREATE TEMP TABLE cdm_visits AS
SELECT
    visit_occurrence_id::BIGINT AS visit_id,
    person_id::BIGINT AS person_id,
    cdm_date(visit_start_date) AS admitted,
    cdm_date(visit_end_date) AS discharged,
    nullif(fetched.care_site_id::BIGINT, 0) AS site_id,
    nullif(trim({hospital}::VARCHAR), '') AS own_hospital,
    nullif(trim({ward}::VARCHAR), '') AS own_ward,
    -- CDM 5.4 renamed this field. The concept is "Patient died".
    4216643 IN (discharged_to_concept_id::BIGINT, discharge_to_concept_id::BIGINT) AS ended_in_death
FROM fetched
WHERE visit_concept_id::BIGINT IN (SELECT unnest($ids));
