-- Gives each stay its neighbours and its end, and counts how many of seven steps it passed. Those
-- that pass all 7 can become records. The others still hold their events, and are readmissions.
--
-- Example: a stay from 1 to 9 March, whose patient is admitted elsewhere on 8 March, is trimmed to
-- end on 8 March.
CREATE OR REPLACE TEMP TABLE derive_stays AS
WITH neighbours AS (
    SELECT
        *,
        lead(admitted) OVER own AS next_admitted,
        lag(coalesce(discharged, admitted)) OVER own AS previous_end
    FROM derive_timeline
    WHERE NOT is_inside
    WINDOW own AS (PARTITION BY patient ORDER BY stay_no)
), trimmed AS (
    SELECT
        *,
        coalesce(next_admitted < discharged, false) AS is_trimmed,
        CASE WHEN next_admitted < discharged THEN next_admitted ELSE discharged END AS left_at,
        -- The stay that the patient was first discharged from as dead.
        min(CASE WHEN died AND discharged <= coalesce(next_admitted, discharged) THEN stay_no END)
            OVER (PARTITION BY patient) AS fatal_stay
    FROM neighbours
), ended AS (
    SELECT
        trimmed.*, death, data_end,
        -- A death on the day of discharge is in the stay, unless the patient came back first.
        coalesce(
            stay_no = fatal_stay
            OR CAST(death AS DATE) <= CAST(left_at AS DATE)
                AND (next_admitted IS NULL OR death < next_admitted),
            false
        ) AS died_in_stay
    FROM trimmed
    LEFT JOIN derive_deaths USING (patient)
    CROSS JOIN derive_end
)
SELECT
    stay_no,
    -- Events are placed in a holder. Stays that are to share their events would share one.
    stay_no AS holder,
    first_row, last_row, patient, hospital, admitted,
    CASE WHEN left_at <= data_end THEN left_at END AS discharged,
    previous_end, next_admitted, is_trimmed, died_in_stay, data_end,
    CASE WHEN died_in_stay THEN least(death, left_at) ELSE death END AS died_at,
    CASE
        WHEN admitted > data_end THEN 0
        WHEN is_faulty THEN 1
        -- The stay did end, but nobody knows when.
        WHEN left_at IS NULL AND (next_admitted <= data_end OR died) THEN 2
        WHEN {excludes_open} AND NOT coalesce(left_at <= data_end, false) THEN 3
        WHEN death < admitted OR fatal_stay < stay_no THEN 4
        WHEN {needs_hospital} AND hospital IS NULL THEN 5
        WHEN NOT is_eligible THEN 6
        ELSE 7
    END AS passed
FROM ended;
