-- Hands the records of the outcome numbered {outcome} to sql/derive/. They are matched by patient
-- and date, as many have no visit id.
--
-- Example: a record of person 1 on 13 January becomes an event of patient 1 that names no stay.
-- Also defined elsewhere: `derive_events` comes from derive/events.sql in a derivation by rules.
CREATE OR REPLACE TEMP VIEW derive_events AS
SELECT
    person_id AS patient, day::TIMESTAMP AS moment, NULL::BIGINT AS named,
    false AS has_unknown_id, false AS is_in_conflict, source
FROM cdm_events
WHERE outcome = {outcome};
