-- Counts each cluster's records by date, to find the months that they cover. One row is a {cluster}
-- with a {time}, among the rows of {table} that meet {condition}. Each of those stands for {weight}
-- records. The label becomes text only after the counting, which is quicker.
--
-- Example: the (hospital, day) records (7, 100), (7, 100) and (7, 101) give ('7', 100, 2) and
-- ('7', 101, 1).
SELECT label::VARCHAR AS label, time, sum(stands_for)::BIGINT AS records
FROM (SELECT {cluster}, {time} AS time, {weight} AS stands_for FROM {table} WHERE {condition})
WHERE stands_for > 0 AND label IS NOT NULL
GROUP BY label, time;
