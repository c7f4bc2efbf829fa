-- Reports on the outcome numbered $outcome, so that the user can check its definition. It gives one
-- row: the stays that have it, those that have it on the day of admission, the tables that showed
-- it, and its records that have no date.
--
-- Example: two stays have it from measurement, on days 0 and 3, and another record has no date.
-- That gives (2, 1, ['measurement'], 1).
SELECT
    count(*) AS stays,
    count(*) FILTER (time = 0) AS on_admission,
    list_sort(list_distinct(flatten(list(DISTINCT sources)))) AS sources,
    (SELECT count(*) FROM cdm_events WHERE outcome = $outcome AND day IS NULL) AS undated
FROM cdm_first_events
WHERE outcome = $outcome;
