-- One row, for the outcome numbered $outcome: the stays that have it, those that have it on the day
-- of admission, the tables that showed it, and its records that have no date.
SELECT
    count(*) AS stays,
    count(*) FILTER (time = 0) AS on_admission,
    list_sort(list_distinct(flatten(list(DISTINCT sources)))) AS sources,
    (SELECT count(*) FROM cdm_events WHERE outcome = $outcome AND day IS NULL) AS undated
FROM cdm_first_events
WHERE outcome = $outcome;
