-- Reads death. Adds to cdm_events each patient's earliest death, and each discharge as dead.
INSERT INTO cdm_events
SELECT $outcome, person_id::BIGINT, min(coalesce(cdm_date(death_date), cdm_date(death_datetime))), 'death'
FROM fetched
GROUP BY person_id::BIGINT
UNION ALL
SELECT $outcome, person_id, discharged, 'death' FROM cdm_visits WHERE ended_in_death;
