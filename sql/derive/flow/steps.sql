-- Counts how far some {rows} got. One row is a number of steps, with the stays that {passed} just
-- that many, their {events}, and the patients and hospitals whose best stay did.
--
-- Example: one patient's two stays, which passed 2 and 3 steps, give a row for 2 with no patient,
-- and a row for 3 with one.
WITH counted AS NOT MATERIALIZED (
    SELECT {passed} AS reached, patient, hospital, {events} AS events FROM {rows}
), best AS (
    SELECT max(reached) AS reached, 1 AS patients, 0 AS hospitals
    FROM counted WHERE patient IS NOT NULL GROUP BY patient
    UNION ALL
    SELECT max(reached), 0, 1 FROM counted WHERE hospital IS NOT NULL GROUP BY hospital
)
SELECT reached, stays, patients, events, hospitals
FROM (SELECT reached, count(*) AS stays, sum(events)::BIGINT AS events FROM counted GROUP BY ALL)
LEFT JOIN (
    SELECT reached, sum(patients)::BIGINT AS patients, sum(hospitals)::BIGINT AS hospitals
    FROM best GROUP BY ALL
) USING (reached)
WHERE reached IS NOT NULL;
