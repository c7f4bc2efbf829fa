-- Lists the hit copies whose new values are random, each with a uniform to draw them by. A copy
-- keeps its uniform under every effect, so a larger effect changes it further. Reads hits.
--
-- Example: 3 copies that each gain an event on some day of their stay are 3 rows.
CREATE OR REPLACE VIEW hit_copies AS
WITH streamed AS MATERIALIZED (
    SELECT *, splitmix(copy_stream, unit) AS stream FROM hits WHERE new_y IS NULL
)
SELECT *, uniform(stream, copy) AS u FROM (SELECT *, unnest(range(copies)) AS copy FROM streamed);
