-- Reads the records as distinct_records.sql does, but keeps apart those of each patient who has
-- several. Such a patient gets a number from 1, so that the {patient} id itself never leaves the
-- database, and each of their records has its {moment}, which puts them in order. All patients with
-- one record have the number 0, and a record with no id has NULL.
--
-- Example: patient X has two stays at hospital A, and Y and Z have one each, all with no event.
-- That gives (A, 0, patient 0, 2 records), and one row for each of the stays of patient 1.
WITH
chosen AS NOT MATERIALIZED (
    FROM (
        SELECT
            {columns},
            -- Blank text, NaN and the usual words for a missing value are nobody's id.
            if(
                regexp_full_match({patient}::VARCHAR, '(?i)\s*(-?nan|n/?a|null|none|unknown|\.)?\s*'),
                NULL,
                {patient}::VARCHAR
            ) COLLATE "binary" AS patient_key,
            {moment} AS patient_moment,
            {weight} AS stands_for
        FROM {table}
        WHERE {condition}
    )
    WHERE stands_for > 0
),
returning_patients AS (
    SELECT patient_key, row_number() OVER (ORDER BY patient_key) AS patient_number
    FROM chosen
    GROUP BY patient_key
    HAVING sum(stands_for) > 1
)
SELECT
    * EXCLUDE (patient_key, patient_moment, stands_for, patient_number),
    if(patient_key IS NULL, NULL, coalesce(patient_number, 0))::INTEGER AS patient,
    if(patient_number IS NULL, NULL, patient_moment)::DOUBLE AS moment,
    sum(stands_for)::BIGINT AS records
FROM chosen
LEFT JOIN returning_patients USING (patient_key)
GROUP BY ALL;
