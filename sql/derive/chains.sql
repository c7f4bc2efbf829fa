-- Finds back-to-back encounters: those of one patient in one hospital that begin soon enough after
-- the earlier ones ended. Each gets the row of the first in its chain.
--
-- Example: with a gap of 6 hours, an admission at 15:00 joins a discharge at 09:00.
CREATE OR REPLACE TEMP TABLE derive_chains AS
WITH gaps AS (
    SELECT
        first_row, last_row, stay_key, patient, hospital, admitted, discharged, is_faulty, died,
        is_eligible,
        CASE
            WHEN admitted <= max(coalesce(discharged, admitted)) OVER earlier + {gap} THEN 0 ELSE 1
        END AS is_first
    FROM {encounters}
    WINDOW earlier AS (
        PARTITION BY patient, hospital ORDER BY admitted, discharged NULLS LAST, stay_key
        ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING
    )
), numbered AS (
    SELECT *, sum(is_first) OVER so_far AS chain, row_number() OVER so_far AS sequence
    FROM gaps
    WINDOW so_far AS (
        PARTITION BY patient, hospital ORDER BY admitted, discharged NULLS LAST, stay_key
        ROWS UNBOUNDED PRECEDING
    )
)
SELECT
    *, max(CASE WHEN is_first = 1 THEN first_row END) OVER (PARTITION BY patient, hospital, chain)
        AS stay_row
FROM numbered;
