-- Counts the stored stays and their {events}. One row is a hospital and a month of admission.
--
-- Example: stays admitted to H1 on 3 and 9 March give one row, for H1 and 1 March, with 2 stays.
SELECT
    min(first_part.label::VARCHAR) AS hospital,
    stay.hospital::VARCHAR AS own_key,
    date_trunc('month', stay.admitted::DATE)::DATE AS month,
    count(*) AS stays,
    sum({events})::BIGINT AS events
FROM derive_stays AS stay
JOIN (SELECT derive_row, {hospital} AS label FROM derive_source AS {alias}) AS first_part
    ON first_part.derive_row = stay.first_row
{joins}
WHERE {at_risk}
GROUP BY own_key, month;
