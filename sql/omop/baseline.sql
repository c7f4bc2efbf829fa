-- Stores the kept stays as {table}, from which a study is run. One row is a stay, with its times in
-- calendar days from admission. {outcomes} is a copy of outcome.sql for each outcome. {unused}
-- leaves out ward_type if no stay has a ward.
--
-- Example: a stay from 10 to 20 January with an infection on 13 January has discharge_time 10,
-- infection_time 3 and infection_event 1.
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
    -- A stay has a row here for each of its outcomes, and the grouping puts them side by side.
    LEFT JOIN cdm_first_events USING (visit_id)
    -- It passed every step of stays.sql.
    WHERE steps = 3
    GROUP BY steps, visit_id, person_id, hospital, hospital_name, location_id, cdm_stays.ward_type,
        age, sex, admitted, discharged
)
ORDER BY visit_occurrence_id;
