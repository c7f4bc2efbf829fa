-- Stores the kept stays as {table}, with their {outcomes}, and without the {unused} columns.
-- One row is a stay. Times are in calendar days from admission.
CREATE OR REPLACE TABLE {table} AS
SELECT * EXCLUDE (steps {unused})
FROM (
    SELECT
        steps,
        visit_id AS visit_occurrence_id, person_id, hospital, hospital_name, location_id,
        coalesce(ward_type, 'unknown') AS ward_type, age, sex,
        admitted AS admission_date, discharged AS discharge_date,
        discharged - admitted AS discharge_time,
        {outcomes}
    FROM cdm_stays
    LEFT JOIN cdm_first_events USING (visit_id)
    WHERE steps = 3
    GROUP BY steps, visit_id, person_id, hospital, hospital_name, location_id, cdm_stays.ward_type,
        age, sex, admitted, discharged
)
ORDER BY visit_occurrence_id;
