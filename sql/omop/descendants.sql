-- Reads concept_ancestor. One row is one of the concepts $ids, and a concept that falls under it.
SELECT ancestor_concept_id::BIGINT AS ancestor, descendant_concept_id::BIGINT AS descendant
FROM fetched
WHERE ancestor IN (SELECT unnest($ids));
