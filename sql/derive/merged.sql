-- Merges the parts of a stay: the rows of its unit transfers, or its back-to-back encounters. It
-- runs from the first admission to the latest discharge, and has the hospital and the eligibility
-- of its first part. It has no discharge if its last part has none.
--
-- Example: a ward from 1 to 3 March and an ICU from 3 to 9 March make a stay from 1 to 9 March.
CREATE OR REPLACE TEMP TABLE {merged} AS
SELECT
    first_row, final_row AS last_row, stay_key, patient, hospital, earliest AS admitted,
    CASE WHEN final_discharge IS NOT NULL THEN latest END AS discharged,
    any_faulty AS is_faulty, any_died AS died, is_eligible
FROM (
    SELECT
        first_row, stay_key, patient, hospital, is_eligible,
        row_number() OVER parts AS part,
        last_value(last_row) OVER parts AS final_row,
        last_value(discharged) OVER parts AS final_discharge,
        min(admitted) OVER whole AS earliest,
        max(discharged) OVER whole AS latest,
        bool_or(is_faulty) OVER whole AS any_faulty,
        bool_or(died) OVER whole AS any_died
    FROM {parts}
    WINDOW whole AS (PARTITION BY {stay}), parts AS (
        PARTITION BY {stay} ORDER BY sequence NULLS LAST, admitted, discharged NULLS LAST, first_row
        ROWS BETWEEN UNBOUNDED PRECEDING AND UNBOUNDED FOLLOWING
    )
) AS ordered
WHERE part = 1;
