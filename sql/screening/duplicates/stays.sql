-- Counts the stays that have several rows in {table}, among the rows that meet {condition}. A stay
-- is an {id} in a {cluster}, with the same {details}, such as the patient and the admission. It
-- gives one row. The last three counts are of the repeated stays whose rows differ in their {ward},
-- their {outcome} and their whole {content}. Each row has so many {events}.
--
-- Example: stay 7 has three rows, each with an event, and stay 8 has one with none. That gives 2
-- stays, 1 of them repeated, 2 extra rows, and 3 events of which 2 are extra.
WITH each_stay AS (
    SELECT
        stay_id,
        local_id,
        stay_details,
        count(*) AS n,
        bool_or(is_placeholder) AS may_be_unknown,
        sum(events) AS all_events,
        max(events) AS own_events,
        min(ward) <> max(ward) AS wards_differ,
        min(outcome) <> max(outcome) AS outcomes_differ,
        min(content) <> max(content) AS contents_differ
    FROM (
        SELECT
            hash({id}) AS stay_id,
            hash({cluster}, {id}) AS local_id,
            regexp_full_match({id}::VARCHAR, '(?i)0+|-1|-?9+|unknown|none|null|n/?a')
                AS is_placeholder,
            hash({details}) AS stay_details,
            {events} AS events,
            hash({ward}) AS ward,
            hash({outcome}) AS outcome,
            hash({content}) AS content
        FROM {table}
        WHERE {condition}
    )
    GROUP BY stay_id, local_id, stay_details
),
-- Crowded rows are those of all the stays whose id is unknown, and is written as 0 or NONE.
crowds AS (
    SELECT
        *,
        n > 100 OR may_be_unknown AND (SELECT max(n) FROM each_stay WHERE may_be_unknown) > 4
            AS is_crowded
    FROM each_stay
)
SELECT
    count(*) AS stays,
    coalesce(sum(n), 0)::BIGINT AS rows,
    count(DISTINCT stay_id) AS ids,
    count(DISTINCT local_id) AS local_ids,
    count(DISTINCT stay_details) AS details,
    count(*) FILTER (is_crowded) AS crowded,
    count(*) FILTER (is_repeated) AS repeated,
    coalesce(sum(n - 1) FILTER (is_repeated), 0)::BIGINT AS extra_rows,
    coalesce(sum(all_events), 0)::DOUBLE AS events,
    coalesce(sum(all_events - own_events) FILTER (is_repeated), 0)::DOUBLE AS extra_events,
    count(*) FILTER (is_repeated AND wards_differ) AS other_wards,
    count(*) FILTER (is_repeated AND outcomes_differ) AS other_outcomes,
    count(*) FILTER (is_repeated AND contents_differ) AS other_contents
FROM (SELECT *, n > 1 AND NOT is_crowded AS is_repeated FROM crowds);
