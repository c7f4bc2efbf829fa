-- Finds the ward of each visit, which is the first care site that it passed through. `fetched`
-- holds visit_detail. One row of cdm_wards is a visit that has such a site.
--
-- Example: a visit at site 52 from 10 January and at site 51 from 12 January has the ward 52.
CREATE TEMP TABLE cdm_wards AS
SELECT
    visit_occurrence_id::BIGINT AS visit_id,
    first(
        care_site_id::BIGINT ORDER BY
        cdm_date(visit_detail_start_date),
        TRY_CAST(visit_detail_start_datetime AS TIMESTAMP),
        visit_detail_id::BIGINT
    ) AS ward_id
FROM fetched
-- In OMOP, 0 means unknown.
WHERE care_site_id::BIGINT <> 0
GROUP BY visit_id;
