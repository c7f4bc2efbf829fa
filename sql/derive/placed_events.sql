-- Places each event in one stay, and finds the last event before each window opens. It sorts each
-- patient's stays and events together, so that it never compares every event with every stay.
--
-- An event that is not named goes to the last stay that had begun. A stay begins with its first
-- tick, unless the follow-up of the one before reaches that tick. It then begins at the admission,
-- or, where there is no time of day to go by, after that tick.
--
-- Example: with a discharge on 3 March and a readmission at 15:00 on 4 March, a culture at 09:00
-- that day goes to the first stay if that is followed for 2 days, and otherwise to the second.
-- Also defined elsewhere: `derive_placed` and `derive_earlier` come from endings.sql if the outcome
-- has no table of events.
CREATE OR REPLACE TEMP TABLE derive_marks AS
WITH usable AS (
    SELECT * FROM derive_events
    WHERE patient IS NOT NULL AND moment IS NOT NULL AND NOT is_in_conflict
        AND NOT (has_unknown_id AND {needs_known_id})
), concerned AS (
    SELECT * FROM derive_windows WHERE patient IN (SELECT patient FROM usable)
), marks AS (
    -- Kind 1: a window opens.
    SELECT patient, opens AS tick, NULL AS moment, 1 AS kind, stay_no AS stay
    FROM concerned WHERE {excludes_prior} AND passed = 7 AND reaches_window
    UNION ALL
    -- Kind 2: a stay begins.
    SELECT
        patient,
        derive_tick(admitted) + CASE WHEN shares_first_tick AND {by_day} THEN 1 ELSE 0 END,
        CASE WHEN shares_first_tick AND NOT {by_day} THEN admitted END, 2, holder
    FROM concerned
    UNION ALL
    -- Kind 3: an event.
    SELECT patient, derive_tick(moment), moment, 3, named FROM usable
), swept AS (
    SELECT
        *,
        max(CASE WHEN kind = 2 THEN stay END) OVER so_far AS begun,
        max(CASE WHEN kind = 3 THEN tick END) OVER so_far AS last_event
    FROM marks
    WINDOW so_far AS (
        PARTITION BY patient ORDER BY tick, moment NULLS FIRST, kind ROWS UNBOUNDED PRECEDING
    )
)
SELECT kind, stay, begun, moment, last_event
FROM swept
WHERE kind = 3 OR kind = 1 AND last_event IS NOT NULL;

CREATE OR REPLACE TEMP VIEW derive_placed AS
SELECT coalesce(stay, begun) AS holder, stay IS NOT NULL AS is_named, last_event AS tick, moment
FROM derive_marks WHERE kind = 3;

CREATE OR REPLACE TEMP VIEW derive_earlier AS
SELECT stay AS stay_no, last_event FROM derive_marks WHERE kind = 1;
