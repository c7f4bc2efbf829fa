-- Takes the $first and $last days of admission, which may be NULL. One row of cdm_stays is an
-- inpatient visit, with the number of the `steps` that it passes. Those that pass all 3 are kept.
CREATE TEMP TABLE cdm_stays AS
SELECT
    visit_id, person_id, admitted, discharged, visit.site_id, own_hospital,
    coalesce(visit.site_id::VARCHAR, own_hospital) AS hospital,
    site.site_name AS hospital_name,
    site.location_id,
    coalesce(ward.site_name, ward_id::VARCHAR, own_ward) AS ward_type,
    year(admitted) - born AS age,
    sex,
    CASE
        WHEN admitted < $first::DATE OR admitted > $last::DATE THEN 0
        -- A longer visit has a stand-in for its end, such as 2099-12-31.
        WHEN (discharged - admitted BETWEEN 0 AND 3652) IS NOT true THEN 1
        WHEN hospital IS NULL THEN 2
        ELSE 3
    END AS steps
FROM cdm_visits AS visit
LEFT JOIN cdm_persons USING (person_id)
LEFT JOIN cdm_wards USING (visit_id)
LEFT JOIN cdm_sites AS site ON site.site_id = visit.site_id
LEFT JOIN cdm_sites AS ward ON ward.site_id = ward_id;

-- One row is an outcome in a kept stay: its first record from the day of admission to that of
-- discharge. Records go by patient and date, as many have no visit id.
CREATE TEMP TABLE cdm_first_events AS
SELECT visit_id, outcome, min(day - admitted) AS time, list(DISTINCT source) AS sources
FROM cdm_stays
JOIN cdm_events USING (person_id)
WHERE steps = 3 AND day BETWEEN admitted AND discharged
GROUP BY ALL;
