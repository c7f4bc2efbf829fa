-- Reports on the {outcome} that was just worked out, so that the user can check its definition. It
-- gives one row: the stays that have it, those that have it on the day of admission, the tables
-- that showed it, and its records that have no date.
--
-- Example: two stays have it from measurement, on days 0 and 3, and another record has no date.
-- That gives (2, 1, ['measurement'], 1).
SELECT
    count(*) AS stays,
    count(*) FILTER (time = 0) AS on_admission,
    (
        SELECT list_sort(list(DISTINCT source))
        FROM derive_events
        SEMI JOIN (FROM derive_stay_events WHERE counts) USING (patient, moment)
    ) AS sources,
    (SELECT count(*) FROM derive_events WHERE moment IS NULL) AS undated
FROM {outcome}
WHERE events > 0;
