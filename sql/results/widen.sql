-- Gives the scenarios of the run $run_id the wider intervals in given_rows.
UPDATE power
SET outer_low = given.outer_low, outer_high = given.outer_high
FROM given_rows AS given
WHERE power.run_id = $run_id
    AND (power.outcome, power.analysis, power.effect, power.period_sd)
        = (given.outcome, given.analysis, given.effect, given.period_sd);
