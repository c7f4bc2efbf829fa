-- Reads lots, arms, schedule, streams, member_streams, effects, rates and targets.

-- One row is a band of a member, in a period when an outcome's effect reaches it, with the rate
-- that the effect starts from.
CREATE OR REPLACE TABLE reached AS
WITH
-- The members that can be treated, in a random order from 0 to 1. An effect reaches those below
-- its share of clusters: that share of them exactly, rounded up or down at random.
queue AS (
    SELECT
        replicate, member, arm,
        (
            row_number() OVER (PARTITION BY replicate ORDER BY uniform(stream, member + 1))
            - 1 + uniform(stream, 0)
        ) / count(*) OVER (PARTITION BY replicate) AS place_in_queue
    FROM arms
    JOIN (FROM streams WHERE purpose = 'reach') USING (replicate)
    WHERE arm IN (SELECT arm FROM schedule WHERE treated)
)
SELECT
    outcome, replicate, member, period, band,
    coalesce(rate * kept + added, rate) AS rate,
    splitmix(hits.stream, pair(outcome, period)) AS stream,
    splitmix(copies.stream, pair(outcome, period)) AS copy_stream
FROM queue
JOIN (FROM schedule WHERE treated) USING (arm)
JOIN (FROM member_streams WHERE purpose = 'injection') AS hits USING (replicate, member)
JOIN (FROM member_streams WHERE purpose = 'copies') AS copies USING (replicate, member, cluster)
JOIN (SELECT DISTINCT outcome, share_of_clusters FROM effects) ON place_in_queue <= share_of_clusters
JOIN rates USING (outcome, cluster)
LEFT JOIN (SELECT outcome, replicate, member, period, kept, added FROM targets) USING (outcome, replicate, member, period);

-- One row is an effect as it acts on one lot, at the lot's strength. `ratio` multiplies its odds,
-- rate or spread, which takes `rate` to `target`, and `shift` is added. `lot` holds what
-- hits.sql needs to know of the copies, and the rules pass it on.
CREATE OR REPLACE VIEW doses AS
WITH at_strength AS (
    SELECT
        outcome, variant,
        struct_pack(replicate, member, period, cell, state, weight, share := share_of_records, stream, copy_stream) AS lot,
        y, exposure, spared_exposure, size, rate, is_of_odds,
        effect_from, effect_until, hazard_from, hazard_until,
        greatest(1 - removed * strength, 0) * pow(ratio, strength) AS ratio,
        shift * strength AS shift
    FROM lots
    JOIN reached USING (outcome, replicate, member, period, band)
    JOIN effects USING (outcome)
    WHERE strength > 0
)
SELECT *, ratio * rate / if(is_of_odds, 1 - rate + ratio * rate, 1) AS target
FROM at_strength;
