-- Adds the records of one clinical table to cdm_events, as the outcome numbered $outcome. `fetched`
-- holds the table named $source. A record counts, on its {date}, if its {concept} is one of $ids.
--
-- Example: with the ids [7] and the results [1], a measurement of concept 7 with the result 1 is
-- added. One with the result 2 is not.
INSERT INTO cdm_events
SELECT $outcome, person_id::BIGINT, cdm_date({date}), $source
FROM fetched
WHERE {concept}::BIGINT IN (SELECT unnest($ids::BIGINT[]))
    -- If the user listed $results, such as "positive", a table that {has_results} must show one.
    AND (
        NOT {has_results} OR len($results::BIGINT[]) = 0
        OR value_as_concept_id::BIGINT IN (SELECT unnest($results::BIGINT[]))
    );
