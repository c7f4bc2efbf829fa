-- Reads cdm_stays. One row: how many visits each step kept, and what is doubtful about the last.
WITH kept AS (
    SELECT
        *,
        admitted < max(discharged) OVER (
            PARTITION BY person_id ORDER BY admitted, discharged, visit_id
            ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING
        ) AS is_overlapping
    FROM cdm_stays
    WHERE steps = 3
)
FROM (
    SELECT
        count(*) AS inpatient,
        count(*) - count(DISTINCT visit_id) AS repeated_ids,
        count(*) FILTER (steps >= 1) AS in_period,
        count(*) FILTER (steps >= 2) AS dated
    FROM cdm_stays
), (
    SELECT
        count(*) AS kept,
        count(*) FILTER (site_id IS NULL) AS by_expression,
        count(*) FILTER (
            site_id IS NULL AND own_hospital IN (SELECT site_id::VARCHAR FROM kept)
        ) AS joining_sites,
        count(ward_type) AS with_ward,
        count(*) FILTER (is_overlapping) AS overlapping
    FROM kept
);
