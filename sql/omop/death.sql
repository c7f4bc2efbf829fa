-- Reads death, and the visits' discharge status. Adds a patient's earliest death to cdm_events.
INSERT INTO cdm_events
SELECT $outcome, person_id, min(day), 'death'
FROM (
    SELECT person_id::BIGINT AS person_id, coalesce(cdm_date(death_date), cdm_date(death_datetime)) AS day
    FROM fetched
    UNION ALL
    SELECT person_id, discharged FROM cdm_visits WHERE ended_in_death
)
GROUP BY person_id;
