-- Decides which visits become records, and finds the outcomes in them. $first and $last are the
-- first and last days of admission, and either may be NULL.
--
-- Example: a patient born in 1950 stays at site 5 from 10 to 20 January 2020, with infections on 9,
-- 13 and 15 January. The stay has the hospital '5', age 70 and steps 3. The infection's time is 3,
-- as the first came before admission.

-- One row is an inpatient visit, with its hospital, ward and patient.
CREATE TEMP TABLE cdm_stays AS
SELECT
    visit_id, person_id, admitted, discharged, visit.site_id, own_hospital,
    -- For the hospital and the ward, the CDM's care site wins over the user's expression.
    coalesce(visit.site_id::VARCHAR, own_hospital) AS hospital,
    site.site_name AS hospital_name,
    site.location_id,
    coalesce(ward.site_name, ward_id::VARCHAR, own_ward) AS ward_type,
    year(admitted) - born AS age,
    sex,
    -- How many of three steps the visit passes: it starts in the period, has usable dates, and has
    -- a hospital. Those that pass all 3 are kept, and counts.sql reports on the others.
    CASE
        WHEN admitted < $first::DATE OR admitted > $last::DATE THEN 0
        -- A visit of over ten years has a stand-in for its end, such as 2099-12-31.
        WHEN (discharged - admitted BETWEEN 0 AND 3652) IS NOT true THEN 1
        WHEN hospital IS NULL THEN 2
        ELSE 3
    END AS steps
FROM cdm_visits AS visit
LEFT JOIN cdm_persons USING (person_id)
LEFT JOIN cdm_wards USING (visit_id)
LEFT JOIN cdm_sites AS site ON site.site_id = visit.site_id
LEFT JOIN cdm_sites AS ward ON ward.site_id = ward_id;

-- One row is an outcome in a kept stay, with the days to its first record from the day of admission
-- to that of discharge. Records are matched by patient and date, as many have no visit id.
CREATE TEMP TABLE cdm_first_events AS
SELECT visit_id, outcome, min(day - admitted) AS time, list(DISTINCT source) AS sources
FROM cdm_stays
JOIN cdm_events USING (person_id)
WHERE steps = 3 AND day BETWEEN admitted AND discharged
GROUP BY ALL;
