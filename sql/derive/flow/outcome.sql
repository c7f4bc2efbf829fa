-- Counts what became of the events that were placed for an {outcome}. It gives one row.
--
-- Example: a stay at risk with one culture in its window and one after the end of the data gives
-- at_risk 2, counted 1 and with_event 1.
SELECT
    coalesce(sum(held), 0)::BIGINT AS held,
    coalesce(sum(misdated), 0)::BIGINT AS misdated,
    coalesce(sum(held) FILTER (passed IS NOT NULL), 0)::BIGINT AS eligible,
    coalesce(sum(held) FILTER (passed = 3), 0)::BIGINT AS at_risk,
    coalesce(sum(events) FILTER (passed = 3), 0)::BIGINT AS counted,
    count(*) FILTER (passed = 3 AND events > 0) AS with_event,
    count(*) FILTER (passed = 3 AND is_cut_short) AS cut_short
FROM {outcome};
