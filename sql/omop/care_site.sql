-- Reads care_site. One row is a hospital or a ward.
CREATE TEMP TABLE cdm_sites AS
SELECT
    care_site_id::BIGINT AS site_id,
    min(nullif(trim(care_site_name::VARCHAR), '')) AS site_name,
    min(location_id::VARCHAR) AS location_id
FROM fetched
GROUP BY ALL;
