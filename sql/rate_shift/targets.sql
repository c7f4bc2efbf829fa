-- Turns each hospital's new true rate into something that the injection rules can apply, as they
-- would an effect. Reads given_targets, cluster_streams and drawn_copies.
--
-- Example: from a rate of 0.02 to a target of 0.018 is a ratio of 0.9, so each event there will be
-- removed with a chance of 0.1.

INSERT INTO targets BY NAME
SELECT
    given_targets.*,
    splitmix(hits.stream, pair(outcome, period)) AS stream,
    splitmix(copies.stream, pair(outcome, period)) AS copy_stream
FROM given_targets
JOIN (FROM cluster_streams WHERE purpose = 'rate shift') AS hits USING (replicate, trial_cluster)
JOIN (FROM cluster_streams WHERE purpose = 'shifted copies') AS copies USING (replicate, trial_cluster);

-- One row is that shift as it acts on a set of cell copies. It has the columns of applied_effects,
-- which injection/applied_effects.sql describes.
CREATE OR REPLACE VIEW applied_shifts AS
SELECT
    outcome,
    0 AS variant,
    struct_pack(
        replicate, trial_cluster, period, cell, state, weight, share := 1.0, stream, copy_stream
    ) AS cell_copies,
    y, exposure, spared_exposure, size, rate, target, ratio, shift,
    -1 AS band,  -- It moves the hospital as a whole.
    '-infinity'::DOUBLE AS effect_from,
    'infinity'::DOUBLE AS effect_until,
    0 AS hazard_from,
    size AS hazard_until
FROM drawn_copies
JOIN targets USING (outcome, replicate, trial_cluster, period);
