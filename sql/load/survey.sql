-- Reads some text {columns} of the first {rows} of `staged`. One row is a column that has values:
-- how many it has, how many each spelling reads, and what else bears on its type.
WITH counted AS (
    SELECT name, raw, count(*) AS n
    FROM (UNPIVOT (SELECT {columns} FROM staged LIMIT {rows}) ON * INTO NAME name VALUE raw)
    GROUP BY ALL
),
tidied AS MATERIALIZED (SELECT name, raw, n, tidy(raw) AS text FROM counted),
read AS MATERIALIZED (
    SELECT
        *,
        as_truth(text) AS truth, as_whole(text) AS whole, as_number(text) AS number,
        as_point(text) AS point, as_comma(text) AS comma,
        as_date(text) AS date, as_dmy(text) AS dmy, as_mdy(text) AS mdy, as_ymd(text) AS ymd
    FROM tidied
    WHERE text IS NOT NULL
)
SELECT
    name,
    sum(n)::BIGINT AS "values",
    sum(n * (truth IS NOT NULL)::INT)::BIGINT AS truth,
    sum(n * (whole IS NOT NULL)::INT)::BIGINT AS whole,
    sum(n * (number IS NOT NULL)::INT)::BIGINT AS number,
    sum(n * (point IS NOT NULL)::INT)::BIGINT AS point,
    sum(n * (comma IS NOT NULL)::INT)::BIGINT AS comma,
    sum(n * (date IS NOT NULL)::INT)::BIGINT AS date,
    sum(n * (dmy IS NOT NULL)::INT)::BIGINT AS dmy,
    sum(n * (mdy IS NOT NULL)::INT)::BIGINT AS mdy,
    sum(n * (ymd IS NOT NULL)::INT)::BIGINT AS ymd,
    bool_and(number = floor(number) AND abs(number) < 1e15) AS number_is_round,
    bool_and(point = floor(point) AND abs(point) < 1e15) AS point_is_round,
    bool_and(comma = floor(comma) AND abs(comma) < 1e15) AS comma_is_round,
    bool_and(coalesce(dmy, mdy, ymd)::TIME = TIME '00:00') AS at_midnight,
    -- As numbers, the labels 1.1 and 1.10 would be one hospital.
    count(DISTINCT coalesce(point, comma)) < count(DISTINCT text) AS merges,
    count(DISTINCT text) < count(*) AS has_padded_twins,
    bool_or(regexp_matches(text, '^0\d')) AS has_zeros,
    bool_or(text SIMILAR TO '\d+[eE]\d+') AS has_bare_exponents,
    bool_or(has_short_year(text)) AS has_short_year,
    bool_or(has_offset(text)) AS has_offset
FROM read
GROUP BY name;
