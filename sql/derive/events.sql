-- Reads one outcome's events. An event that carries the id of a stay is `named` to that stay, and
-- takes its patient from there if it has none. It is in conflict if it has another patient.
--
-- Example: a culture with the id of the second encounter of stay 7 is named to stay 7. One with the
-- id of a clinic visit, which is no stay, is not named, and is placed by its patient and time.
CREATE OR REPLACE TEMP TABLE derive_events AS
WITH given AS (
    SELECT {stay_key} AS stay_key, {patient} AS patient, {time} AS moment
    FROM {events}
    WHERE {where}
)
SELECT
    coalesce(given.patient, id.patient) AS patient, moment, id.stay_no AS named,
    given.stay_key IS NOT NULL AND id.stay_no IS NULL AS has_unknown_id,
    coalesce(given.patient <> id.patient, false) AS is_in_conflict
FROM given
LEFT JOIN {ids} AS id ON id.stay_key = given.stay_key;
