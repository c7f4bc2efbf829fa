-- Adds deaths to cdm_events, as the outcome numbered $outcome. `fetched` holds the table death. A
-- CDM may record a death there, or as the way that a visit ended, so both count.
--
-- Example: person 1 has deaths on 22 and 25 January, and person 2 was discharged dead on 12
-- January. That adds two rows: person 1 on 22 January, and person 2 on 12 January.
INSERT INTO cdm_events
-- Each patient's earliest date of death.
SELECT $outcome, person_id::BIGINT, min(coalesce(cdm_date(death_date), cdm_date(death_datetime))), 'death'
FROM fetched
GROUP BY person_id::BIGINT
UNION ALL
-- Each discharge as dead.
SELECT $outcome, person_id, discharged, 'death' FROM cdm_visits WHERE ended_in_death;
