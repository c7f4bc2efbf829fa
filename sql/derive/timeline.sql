-- Numbers the stays in each patient's order. A stay that lies inside another is no stay of its own.
-- It gets the number of the outer one, and so do the events that carry its id.
--
-- Example: stays from 1 to 9, from 3 to 4 and from 8 to 12 March get the numbers 1, 1 and 2.
CREATE OR REPLACE TEMP TABLE derive_timeline AS
WITH compared AS (
    SELECT
        first_row, last_row, patient, hospital, admitted, discharged, is_faulty, died, is_eligible,
        row_number() OVER earlier AS place,
        max(discharged) OVER earlier AS busy_until
    FROM {stays}
    WINDOW earlier AS (
        PARTITION BY patient
        -- Of stays that begin together, one of no length is first, and then the longest.
        ORDER BY admitted, discharged > admitted NULLS LAST, discharged DESC, stay_key
        ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING
    )
), judged AS (
    SELECT
        *,
        coalesce(admitted < busy_until AND coalesce(discharged, admitted) <= busy_until, false)
            AS is_inside
    FROM compared
)
SELECT
    count(CASE WHEN NOT is_inside THEN 1 END)
        OVER (ORDER BY patient, place ROWS UNBOUNDED PRECEDING) AS stay_no,
    first_row, last_row, patient, hospital, admitted, discharged, is_faulty, died, is_eligible,
    is_inside
FROM judged;

-- One row is an encounter's id, with its stay.
CREATE OR REPLACE TEMP VIEW derive_ids AS
SELECT encounter.stay_key, stay.stay_no, stay.patient
FROM {encounters} AS encounter
JOIN derive_timeline AS stay ON stay.first_row = encounter.{stay_row};
