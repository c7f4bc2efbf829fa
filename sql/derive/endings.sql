-- Takes a stay's own endings as the events of an outcome: the patient's next admission, or death.
--
-- Example: with a readmission on 9 March and death on 12 March, readmission alone has its event on
-- 9 March, and death alone on 12 March. Both together have it on 9 March.
-- Also defined elsewhere: `derive_placed` and `derive_earlier` come from placed_events.sql if the
-- outcome has a table of events.
CREATE OR REPLACE TEMP VIEW derive_placed AS
SELECT
    holder, false AS is_named, moment,
    -- A readmission at the very moment of discharge counts too.
    greatest(derive_tick(moment), opens) AS tick
FROM (
    SELECT
        holder, opens,
        least(
            -- A death in the next stay, on the same day, is after this one's discharge.
            CASE WHEN {counts_death} AND ({outlasts_stay} OR died_in_stay OR discharged IS NULL)
                THEN died_at END,
            CASE WHEN {counts_readmission} AND next_admitted <= coalesce(died_at, next_admitted)
                THEN next_admitted END
        ) AS moment
    FROM derive_windows
) AS endings
WHERE moment IS NOT NULL;

CREATE OR REPLACE TEMP VIEW derive_earlier AS
SELECT stay_no, CAST(NULL AS BIGINT) AS last_event FROM derive_stays WHERE false;
