-- Reads given_targets, weights, member_streams and cell_outcomes.

-- One row is an outcome of a member in a period, whose `rate` in the extract is to become `target`.
-- A group of its records whose own rate is r then has r * kept + added.
CREATE OR REPLACE TABLE targets AS
SELECT
    given_targets.*,
    splitmix(hits.stream, pair(outcome, period)) AS stream,
    splitmix(copies.stream, pair(outcome, period)) AS copy_stream
FROM given_targets
JOIN (FROM member_streams WHERE purpose = 'moving') AS hits USING (replicate, member)
JOIN (FROM member_streams WHERE purpose = 'moved copies') AS copies USING (replicate, member);

-- One row is that move as it acts on a cell. injection/doses.sql describes the columns.
CREATE OR REPLACE VIEW doses AS
SELECT
    outcome,
    0 AS variant,
    struct_pack(replicate, member, period, cell, state := 0, weight, share := 1.0, stream, copy_stream) AS lot,
    y, exposure, spared_exposure, size, rate, target, ratio, shift,
    '-infinity'::DOUBLE AS effect_from,
    'infinity'::DOUBLE AS effect_until,
    0 AS hazard_from,
    size AS hazard_until
FROM weights
JOIN cell_outcomes USING (cell)
JOIN targets USING (outcome, replicate, member, period);
