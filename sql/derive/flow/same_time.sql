-- Counts the events of an {outcome} that repeat the time of another in their stay, as the rows of
-- one culture do. It gives one row.
--
-- Example: three rows at 09:00 and one at 10:00 give 2.
SELECT coalesce(sum(repeats), 0)::BIGINT
FROM (
    SELECT count(*) - 1 AS repeats
    FROM derive_stay_events JOIN {outcome} USING (stay_no)
    WHERE counts AND passed = 3
    GROUP BY stay_no, moment
);
