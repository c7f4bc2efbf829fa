-- Multiplies a hospital's odds of a higher level, in an ordinal outcome. Each copy keeps its
-- quantile, which lies evenly within its level, while the cuts between the levels move. A copy
-- changes if a cut passes it: that is, if its quantile is within `span` of its level's `edge`.
-- Here `rate` is the factor by which a rate shift has already multiplied the odds, or else 1. Reads
-- {applied}, which is applied_effects or applied_shifts, cells and levels. Takes the {outcomes} to
-- which it applies.
--
-- Example: a level spans the quantiles 0.2 to 0.5. At a ratio of 2 its upper cut falls to 1/3, so
-- the copies above that move up, with a chance of (0.5 - 1/3) / 0.3 = 0.56.
WITH placed AS (
    SELECT
        outcome, variant, cell_copies, y, exposure, ratio, cdf_table, slots,
        rate * ratio AS odds,
        share_below(high, rate) - share_below(low, rate) AS width,
        share_below(if(ratio > 1, high, low), rate) AS edge,
        share_below(if(ratio > 1, high, low), odds) AS cut
    FROM (SELECT *, cell_copies.cell AS cell FROM {applied})
    JOIN (SELECT cell, cluster FROM cells) USING (cell)
    JOIN levels USING (outcome, cluster, band, y)
    WHERE outcome IN ({outcomes}) AND ratio <> 1
)
SELECT
    outcome, variant, cell_copies, y, exposure, NULL AS new_y, NULL AS new_exposure,
    least(abs(cut - edge) / width, 1) AS chance,
    struct_pack(cdf_table, slots, odds, edge, span := sign(cut - edge) * chance * width) AS move
FROM placed
WHERE cut <> edge AND width > 0
