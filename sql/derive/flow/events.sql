-- Counts one outcome's events after each step of matching them to patients. It gives one row.
--
-- Example: of three cultures, one has no time and one is of a patient with no stay. That gives
-- wanted 3, dated 2, agreeing 2, identified 2 and known 1.
WITH judged AS (
    SELECT
        *,
        moment IS NOT NULL AND NOT is_in_conflict AS agrees,
        agrees AND NOT (has_unknown_id AND {needs_known_id}) AS is_identified,
        is_identified AND patient IN (SELECT patient FROM derive_stays) AS is_known
    FROM derive_events
)
SELECT
    count(*) AS wanted,
    count(moment) AS dated,
    count(*) FILTER (agrees) AS agreeing,
    count(*) FILTER (is_identified) AS identified,
    count(*) FILTER (is_known) AS known,
    count(*) FILTER (is_known AND named IS NOT NULL) AS named,
    count(*) FILTER (is_known AND has_unknown_id) AS unknown_ids
FROM judged;
