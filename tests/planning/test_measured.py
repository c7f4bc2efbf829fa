"""Drift that is measured, or stated with a correlation, in the simulated trials."""

import numpy as np
import polars as pl
import pytest

import ehrpower
from ehrpower import Study
from tests.dated import dated_stays
from tests.support import captured, refusal
from validation.drift import steady_powers

DRIFTING = dated_stays(hospitals=40, months=12, per_month=20, white=0.4, slow=0.6)
DATED = {"date": "admission_date", "analysis": "cluster-t", "effects": 0, "replicates": 1}
SCORE = {"outcomes": "score", "type": "continuous"}
DIED = {"outcomes": "died", "type": "binary"}


def period_means(records, **study):
    """(clusters of all replicates, periods): each one's distance from its mean in the extract."""
    study = SCORE | {"effects": 0, "replicates": 60, "randomization": "simple"} | study
    usual = records.group_by(cluster="hospital").agg(usual=pl.mean("score"))
    mean = (pl.col("y") * pl.col("weight")).sum() / pl.sum("weight")
    means = [
        rows.cast({"cluster": pl.String})
        .group_by("cluster", "period")
        .agg(mean=mean)
        .join(usual, on="cluster")
        .sort("cluster", "period")
        .select(pl.col("mean") - pl.col("usual"))
        .to_numpy()
        .reshape(len(usual), -1)
        for _, rows in captured(records, weighted=True, **study)
    ]
    return np.concatenate(means)


def test_a_period_has_the_mean_of_a_fresh_monthly_path():
    study = {"design": "stepped-wedge", "steps": 2, "period_months": "1,4,2", "drift": "measured"}
    found = ehrpower.run(DRIFTING, Study(**SCORE | DATED | study)).measured_drift.row(0, named=True)
    months = np.arange(7)
    monthly = found["slow_sd"] ** 2 * found["correlation"] ** np.abs(months - months[:, np.newaxis])
    monthly += found["white_sd"] ** 2 * np.eye(7)
    periods = np.repeat(np.eye(3), [1, 4, 2], axis=1) / [[1], [4], [2]]
    noise = 1 / 20  # The records' own variance is 1.
    expected = periods @ (monthly + noise * np.eye(7)) @ periods.T

    means = period_means(DRIFTING, date="admission_date", **study)
    assert found["slow_sd"] > 0.3
    assert np.cov(means.T) == pytest.approx(expected, abs=0.04)  # Three standard errors


def test_one_record_a_month_does_not_carry_its_drift_twice():
    """Resampling such records already moves a cluster from month to month."""
    stays = dated_stays(hospitals=40, months=24, per_month=10, slow=1, rho=0.5)
    month = pl.col("admission_date").dt.month_start()
    records = stays.group_by("hospital", month).agg(pl.mean("score"))
    study = {"date": "admission_date", "drift": "measured", "period_months": 6}
    by_month = records.sort("hospital", "admission_date")["score"].to_numpy().reshape(40, 24)
    by_month = by_month - by_month.mean(axis=0)
    six = np.lib.stride_tricks.sliding_window_view(by_month, 6, axis=1).mean(axis=2)
    real = np.mean((six[:, 6:] - six[:, :-6]) ** 2)
    assert np.diff(period_means(records, **study)).var() == pytest.approx(real, rel=0.15)


def test_a_changing_mix_of_strata_is_not_drift():
    stays, random = dated_stays(months=8, per_month=100), np.random.default_rng(1)
    is_icu = random.random(len(stays)) < np.repeat(random.random(len(stays) // 100), 100)
    records = stays.with_columns(icu=is_icu, score=pl.col("score") + pl.Series(3 * is_icu))

    def has_drift(**study):
        result = ehrpower.run(records, Study(**SCORE | DATED | study, drift="measured"))
        return result.measured_drift["has_drift"].item()

    assert has_drift() and not has_drift(strata="icu")


def test_a_stated_drift_has_the_correlation_that_was_asked_for():
    study = {"schedule": "0 1 0 1 / 1 0 1 0", "period_sd": 5, "period_correlation": 0.6}
    covariance = np.cov(period_means(DRIFTING, **study).T) / 25
    lags = np.abs(np.arange(4) - np.arange(4)[:, np.newaxis])
    assert covariance == pytest.approx(0.6**lags, abs=0.08)


def test_a_parallel_trial_does_not_count_the_extracts_drift_twice():
    """A trial as long as the extract should find clusters as far apart as the extract did."""
    study = {"design": "parallel", "drift": "measured", "date": "admission_date"}
    usual = DRIFTING.group_by("hospital").agg(pl.mean("score")).sort("hospital")["score"].to_numpy()
    means = period_means(DRIFTING, **study).reshape(-1, len(usual)) + usual
    assert means.var(axis=1, ddof=1).mean() == pytest.approx(usual.var(ddof=1), rel=0.08)


def test_with_no_drift_measured_power_is_that_of_none():
    """About one extract in fifteen shows drift by chance, as the first of these does."""
    powers = np.array([steady_powers(seed, replicates=100) for seed in range(1, 5)])
    assert ((powers > 0.5) & (powers < 0.95)).all()
    assert np.sort(np.abs(np.diff(powers)).ravel())[-2] <= 0.03


def test_sparse_events_get_what_cannot_be_ruled_out_and_the_power_there():
    records = dated_stays(months=4, per_month=15)
    study = {"drift": "measured", "schedule": "0 1 0 1 / 1 0 1 0", "period_months": 1}
    study |= {"effects": "0,0.3", "replicates": 200}
    result = ehrpower.run(records, Study(**DIED | DATED | study))
    found, row = result.measured_drift.row(0, named=True), result.power.row(1, named=True)
    assert not found["has_drift"] and found["high"] > 0.2
    assert row["upper_drift_low"] < row["upper_drift_power"] < row["power"]
    assert f"cannot rule out a period SD of {found['high']:.2g} in died" in repr(result)


def test_a_trial_longer_than_the_extract_is_said_to_be():
    def warnings(months):
        study = Study(**DIED | DATED, drift="measured", period_months=months)
        return " ".join(ehrpower.run(DRIFTING, study).warnings)

    assert "lasts 14 months, which is longer than the extract" in warnings(7)
    assert "longer than the extract" not in warnings(6)


@pytest.mark.parametrize("quantity", ["duration", "clusters"])
def test_a_solve_goes_by_the_measured_drift(quantity):
    study = SCORE | DATED | {"design": "crossover", "period_months": 1, "replicates": 80}
    study |= {"effects": 0.3, "randomization": "simple"}
    solved = ehrpower.solve(DRIFTING, Study(**study, drift="none,measured"), quantity=quantity)
    assert set(solved.power["drift"]) == {"measured"}

    key = {"duration": "period_months", "clusters": "clusters"}[quantity]
    at_answer = study | {key: solved.months or solved.value, "seed": 1, "drift": "measured"}
    power = ehrpower.run(DRIFTING, Study(**at_answer)).power["power"].item()
    assert power == pytest.approx(0.8, abs=0.15)


def test_an_analysis_that_needs_fresh_drift_is_warned_of_where_drift_lasts():
    def warnings(**study):
        study = DIED | DATED | {"design": "stepped-wedge", "steps": 3, "period_months": 2} | study
        return " ".join(ehrpower.run(DRIFTING, Study(**study)).warnings)

    words = "cluster-t takes drift to be new in each period"
    assert words in (said := warnings(drift="measured")) and 'analysis="jackknife-within"' in said
    assert words in warnings(period_sd=0.2, period_correlation=0.8)
    assert words not in warnings(period_sd=0.2)
    assert words not in warnings(drift="measured", design="crossover", steps=None)


def test_a_correlation_needs_a_period_sd():
    assert "only for a period_sd" in str(refusal(DRIFTING, **DIED, period_correlation=0.5))
