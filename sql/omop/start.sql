-- Starts a derivation. Each table of the CDM in turn is read as `fetched`.

-- Some exports write a date as the number 20200304, and some as midnight in UTC. The day of any
-- other moment would depend on this machine's time zone, so the cast is left to fail.
CREATE OR REPLACE TEMP MACRO cdm_date(value) AS CAST(CASE
    WHEN NOT regexp_matches(typeof(value), 'TIME ZONE|TZ')
        THEN regexp_replace(value::VARCHAR, '^(\d{4})(\d\d)(\d\d)$', '\1-\2-\3')
    ELSE regexp_extract(timezone('UTC', value::VARCHAR::TIMESTAMPTZ)::VARCHAR, '(.*) 00:00:00$', 1)
END AS DATE);

-- One row is a dated record of an outcome, which are numbered from 0.
CREATE TEMP TABLE cdm_events (outcome INTEGER, person_id BIGINT, day DATE, source VARCHAR);
