-- Reads visit_detail. One row is a visit, with the first care site that it passed through.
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
WHERE care_site_id::BIGINT <> 0
GROUP BY visit_id;
