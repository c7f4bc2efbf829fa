-- Stores what the end of the run $run_id sets beside each power: the interval that allows for the
-- extract's own uncertainty, the formula's power, and the power at the upper end of the measured
-- drift. They come from Python as given_rows, with a row for each scenario.
--
-- Example: a scenario with a power of 0.8 is given 0.7 and 0.9 as its outer_low and outer_high. Its
-- power is unchanged.
UPDATE power
SET
    outer_low = given.outer_low,
    outer_high = given.outer_high,
    formula_power = given.formula_power,
    upper_drift_power = given.upper_drift_power,
    upper_drift_low = given.upper_drift_low,
    upper_drift_high = given.upper_drift_high
FROM given_rows AS given
WHERE power.run_id = $run_id
    AND (power.outcome, power.analysis, power.effect, power.drift, power.period_sd, power.contrast)
        = (given.outcome, given.analysis, given.effect, given.drift, given.period_sd, given.contrast);
