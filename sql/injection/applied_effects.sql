-- Finds where the intervention acts, and how strongly. Reads given_arms, schedule, streams,
-- cluster_streams, effects, rates and targets. {cell_copies} is drawn_copies, or shifted_copies
-- after a rate shift. {spared} is spared_by_one.sql, or spared_by_all.sql where conditions overlap.
--
-- Example: preventing 20% of events, in a treated hospital whose rate is 0.05, gives each set of
-- cell copies there a ratio of 0.8 and a target of 0.04. A control hospital has no rows.

-- One row for each treated hospital, period, outcome and band, with its rate before the effect.
CREATE OR REPLACE TABLE reached AS
WITH
-- The trial clusters that can be treated, in a random order from 0 to 1. An effect reaches those
-- below its share of clusters: that share of them exactly, rounded up or down at random.
queue AS (
    SELECT
        replicate, trial_cluster, arm,
        (
            row_number() OVER (PARTITION BY replicate ORDER BY uniform(stream, trial_cluster + 1))
            - 1 + uniform(stream, 0)
        ) / count(*) OVER (PARTITION BY replicate) AS position_in_queue
    FROM given_arms
    JOIN (FROM streams WHERE purpose = 'reach') USING (replicate)
    WHERE arm IN (SELECT arm FROM schedule)
)
SELECT
    outcome, replicate, trial_cluster, period, band, mix,
    coalesce(rate * kept + added, rate) AS rate,
    splitmix(hits.stream, pair(outcome, period)) AS stream,
    splitmix(copies.stream, pair(outcome, period)) AS copy_stream
FROM queue
JOIN schedule USING (arm)
JOIN (FROM cluster_streams WHERE purpose = 'injection') AS hits USING (replicate, trial_cluster)
JOIN (FROM cluster_streams WHERE purpose = 'copies') AS copies USING (replicate, trial_cluster, cluster)
JOIN (SELECT DISTINCT outcome, share_of_clusters FROM effects) ON position_in_queue <= share_of_clusters
JOIN rates USING (outcome, cluster)
LEFT JOIN (SELECT outcome, replicate, trial_cluster, period, kept, added FROM targets)
    USING (outcome, replicate, trial_cluster, period);

-- One row is an effect as it acts on one set of cell copies, at their strength. `ratio` multiplies
-- their odds, rate or spread, which takes `rate` to `target`, and `shift` is added. `cell_copies`
-- holds what hits.sql needs to know of them, and the rules pass it on.
CREATE OR REPLACE VIEW applied_effects AS
WITH at_strength AS (
    SELECT
        outcome, variant,
        struct_pack(
            replicate, trial_cluster, period, cell, state, weight, share := share_of_records,
            stream, copy_stream
        ) AS cell_copies,
        y, exposure, spared_exposure, size, band, rate, is_of_odds,
        effect_from, effect_until, hazard_from, hazard_until,
        {spared} * pow(ratio, strength) AS ratio,
        shift * strength AS shift
    FROM {cell_copies}
    JOIN reached USING (outcome, replicate, trial_cluster, period, band)
    JOIN effects USING (outcome, mix)
    WHERE strength > 0
)
SELECT *, ratio * rate / if(is_of_odds, 1 - rate + ratio * rate, 1) AS target
FROM at_strength;
