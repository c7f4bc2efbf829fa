-- Works out one outcome in each stay: how many of three steps the stay passed, its events in the
-- window, and its times. A stay that passes all 3 is at risk. A time is counted from the tick before
-- the window opens.
--
-- Example: in a window from day 3 to day 9, cultures on days 4 and 6 give 2 events, the time 2 and
-- the risk_end 7. Another on day 1 would make the stay positive before its window.
CREATE OR REPLACE TEMP VIEW derive_stay_events AS
SELECT
    stay_no, patient, tick, moment, is_named,
    -- It falls in the stay or its follow-up, which only a named event can come before.
    tick >= derive_tick(admitted) AND tick <= least(due, readmission, tick) AS is_held,
    tick < opens AS is_early,
    tick BETWEEN opens AND ends AS counts
FROM derive_placed
JOIN derive_windows USING (holder);

CREATE OR REPLACE TEMP TABLE {outcome} AS
WITH tallies AS (
    SELECT
        stay_no,
        count(CASE WHEN is_held THEN 1 END) AS held,
        count(CASE WHEN is_named AND NOT is_held THEN 1 END) AS misdated,
        count(CASE WHEN is_early THEN 1 END) AS early,
        count({distinct} CASE WHEN counts THEN moment END) AS events,
        min(CASE WHEN counts THEN tick END) AS first_event
    FROM derive_stay_events
    GROUP BY stay_no
)
SELECT
    stay_no,
    CASE
        WHEN passed < 7 THEN NULL
        WHEN NOT reaches_window THEN 0
        WHEN {needs_whole} AND NOT is_whole THEN 1
        WHEN {excludes_prior} AND (
            early > 0
            OR last_event >= derive_tick(CAST(CAST(admitted AS DATE) - {look_back} AS {moment}))
        ) THEN 2
        ELSE 3
    END AS passed,
    coalesce(held, 0) AS held,
    coalesce(misdated, 0) AS misdated,
    coalesce(events, 0) AS events,
    (coalesce(first_event, ends) - opens + {first_time}){in_days} AS time,
    (ends - opens + {first_time}){in_days} AS risk_end,
    ending,
    NOT is_whole AND ending = 'none' AS is_cut_short
FROM derive_windows
LEFT JOIN tallies USING (stay_no)
LEFT JOIN derive_earlier USING (stay_no);
