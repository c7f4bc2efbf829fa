-- Starts a derivation. Each table of the CDM in turn is read as `fetched`.

-- Some exports write a date as the number 20200304.
CREATE OR REPLACE TEMP MACRO cdm_date(value) AS
    CAST(regexp_replace(value::VARCHAR, '^(\d{4})(\d\d)(\d\d)$', '\1-\2-\3') AS DATE);

-- One row is a dated record of an outcome, which are numbered from 0.
CREATE TEMP TABLE cdm_events (outcome INTEGER, person_id BIGINT, day DATE, source VARCHAR);
