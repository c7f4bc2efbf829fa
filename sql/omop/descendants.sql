-- Finds the concepts that fall under those that the user named, so that an outcome includes its
-- more specific codes. `fetched` holds concept_ancestor. One row is one of the concepts $ids, with
-- one of its descendants.
--
-- Example: of the pairs (101, 101), (101, 103) and (201, 202), the ids [101] keep the first two.
SELECT ancestor_concept_id::BIGINT AS ancestor, descendant_concept_id::BIGINT AS descendant
FROM fetched
WHERE ancestor IN (SELECT unnest($ids));
