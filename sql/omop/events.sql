-- Reads the clinical table $source, and adds to cdm_events its rows whose {concept} is one of $ids,
-- on their {date}. If $results lists any, a row that {has_results} must have one of them.
INSERT INTO cdm_events
SELECT $outcome, person_id::BIGINT, cdm_date({date}), $source
FROM fetched
WHERE {concept}::BIGINT IN (SELECT unnest($ids::BIGINT[]))
    AND (
        NOT {has_results} OR len($results::BIGINT[]) = 0
        OR value_as_concept_id::BIGINT IN (SELECT unnest($results::BIGINT[]))
    );
