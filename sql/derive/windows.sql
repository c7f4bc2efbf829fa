-- Finds each stay's window for one outcome, in ticks. It `opens` at the first tick at which an
-- event counts, and `ends` at the last: when it is due to, or at death, readmission or the end of
-- the data. An ending that is the outcome itself is left aside here.
--
-- Example: from day 3 to 2 days after discharge, a stay from 1 to 3 March has a window from 3 to 5
-- March. If the patient comes back on 4 March, it ends then, and its ending is 'readmission'.
CREATE OR REPLACE TEMP VIEW derive_windows AS
WITH planned AS (
    SELECT
        *,
        derive_tick({origin}) + {opens_after} AS opens,
        derive_tick({origin}) + CAST({closes_after} AS BIGINT) AS closes,
        derive_tick(discharged) + {after_discharge} AS due,
        CASE WHEN {ends_at_death} THEN derive_tick(died_at) END AS death,
        CASE WHEN {ends_at_readmission} THEN derive_tick(next_admitted) END AS readmission,
        derive_tick(previous_end) + {after_discharge} >= derive_tick(admitted) AS shares_first_tick
    FROM derive_stays
), ended AS (
    -- Here least() passes over NULL.
    SELECT *, least(closes, due, death, readmission, derive_tick(data_end)) AS ends FROM planned
)
SELECT
    *,
    CASE
        WHEN death = ends AND (died_in_stay OR readmission IS NULL OR died_at < next_admitted)
            THEN 'death'
        WHEN readmission = ends THEN 'readmission'
        WHEN due = ends THEN 'discharge'
        ELSE 'none'
    END AS ending,
    coalesce(least(closes, due) <= derive_tick(data_end), false) AS is_whole,
    coalesce(
        least(derive_tick({stays_until}), derive_tick(died_at), ends) >= opens
            AND NOT ({needs_survivor} AND died_in_stay),
        false
    ) AS reaches_window
FROM ended;
