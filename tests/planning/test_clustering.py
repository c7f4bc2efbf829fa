"""The ICC, the coefficient of variation and the cluster autocorrelation, with their intervals."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

from ehrpower.outcomes.links import Identity
from ehrpower.planning import variation
from ehrpower.planning.facts import facts_of, formula_power
from tests.support import checked, fixture_frame, planned
from validation.clustering import Case, extract, misses
from validation.extracts import normal_clusters


def measures(records, **study):
    found = facts_of(planned(records, effects=0.5, **study))["clustering"]
    return {row[1]: row[2:] for row in found.rows()}


@pytest.mark.parametrize(
    "case",
    [
        Case("binary", 0.2, 0.4, 25, 40),
        Case("binary", 0.01, 0.5, 40, 60),
        Case("survival", 0.2, 0.4, 25, 40, is_gamma=True),
        Case("count", 0.5, 0.3, 25, 40),
        Case("continuous", 1, 0.3, 25, 20),
        Case("ordinal", 1, 0.5, 25, 20),
    ],
    ids=lambda case: f"{case.kind} {case.level}",
)
def test_the_intervals_cover_with_unequal_clusters(case, monkeypatch):
    monkeypatch.setattr(variation, "HALVINGS", 13)
    # Coverage from 90% up, and not of every extract, is as much as 120 of them can show.
    assert all(0 < own <= 0.1 for own in misses(case, 120).sum(axis=1))


def test_with_equal_normal_clusters_the_interval_is_searles():
    records = normal_clusters(24, 20, 0.2, seed=5)
    y = records["y"].to_numpy().reshape(24, 20)
    ratio = stats.f_oneway(*y).statistic / np.array([1, *stats.f.isf([0.025, 0.975], 23, 456)])
    found = variation.Variation(
        np.full(24, 20.0), y.mean(axis=1), y.var(axis=1, ddof=1).mean(), 456, 0, 1, Identity()
    )
    assert found.icc_interval() == pytest.approx((ratio - 1) / (ratio + 19), rel=1e-4)
    # The records' own skewness, which is only chance here, moves the ends a little.
    assert measures(records, type="continuous")["icc"] == pytest.approx(
        found.icc_interval(), rel=0.02
    )


def test_the_cv_is_that_of_hayes_and_bennett():
    """Their equation for rates, where every cluster has the same time at risk."""
    random = np.random.default_rng(1)
    events = random.poisson(np.repeat(random.gamma(6, 0.05, 30), 400))
    records = pl.DataFrame({"hospital": np.repeat(range(30), 400), "y": events, "days": 2.5})
    rates = events.reshape(30, -1).sum(axis=1) / 1000
    k = np.sqrt(rates.var(ddof=1) - rates.mean() / 1000) / rates.mean()
    estimate, low, high = measures(records, type="count", exposure="days")["cv"]
    assert low < estimate == pytest.approx(k, rel=0.005)
    assert estimate < high


def test_the_cv_of_a_time_to_an_event_is_for_each_day_at_risk():
    """Every hospital has the same hazard, but stays are three times as long in some."""
    cluster = np.repeat(range(20), 500)
    stay, wait = 1.0 + 2 * (cluster % 2), np.random.default_rng(1).exponential(15, len(cluster))
    times = {"time": np.minimum(stay, wait).round(2), "event": wait < stay}
    found = measures(pl.DataFrame({"hospital": cluster} | times))
    assert found["icc"][1] > 0.01
    assert found["cv"][1] == 0 < found["cv"][2] < 0.25


@pytest.mark.parametrize("kind", ["binary", "count", "survival", "continuous", "ordinal"])
def test_the_icc_is_that_of_the_profile_and_of_the_formula(kind):
    cluster, y, days = extract(Case(kind, 0.3, 0.5, 12, 30), np.random.default_rng(2))
    columns = {"time": days, "event": y} if kind == "survival" else {"y": y}
    found = checked(pl.DataFrame({"hospital": cluster} | columns), type=kind, effects=0.5)
    shown = found.clustering.filter(measure="icc")["estimate"].item()
    assert shown == pytest.approx(found.outcomes["icc"].item())
    assert set(found.formula["icc"]) == (set() if kind == "ordinal" else {shown})


def test_clusters_that_are_just_alike_still_have_an_upper_end():
    records = pl.DataFrame({"hospital": np.repeat(range(10), 50), "y": [1, 0, 0, 0, 0] * 100})
    found = measures(records, type="binary")
    assert found["icc"][:2] == found["cv"][:2] == (0, 0)
    assert 0.001 < found["icc"][2] < 0.05
    assert 0.05 < found["cv"][2] < 0.5


def test_rows_of_counts_give_what_their_records_would():
    counts = fixture_frame("monthly")
    y = np.concatenate([np.arange(n) < e for n, e in counts["stays", "deaths"].rows()])
    records = pl.DataFrame({"hospital": np.repeat(counts["hospital"].to_list(), counts["stays"])})
    study = {"type": "binary", "outcomes": "deaths"}
    assert measures(counts, trials="stays", **study) == measures(
        records.with_columns(deaths=y), **study
    )


def test_copies_of_a_patients_record_are_not_taken_for_clustering():
    once = normal_clusters(24, 20, 0.1, seed=5).with_row_index("mrn")
    plain = measures(once, type="continuous")
    copied = measures(pl.concat([once] * 4), type="continuous", patient="mrn")
    assert copied["icc"] == pytest.approx(plain["icc"], rel=0.15)


def test_patients_whose_totals_are_alike_stop_nothing():
    row = np.arange(240)
    records = pl.DataFrame({"hospital": row // 24, "mrn": row // 2, "y": row % 2 + row // 24})
    plan = planned(records, type="continuous", patient="mrn", effects=1)
    _, low, high = facts_of(plan)["clustering"].row(0)[2:]
    assert 0.9 < low < high < 1
    assert formula_power(plan) == []


def test_what_cannot_be_known_is_left_empty():
    records = normal_clusters(24, 20, 0.1, seed=5).with_columns(pl.col("y") - pl.col("y").mean())
    found = measures(records, type="continuous")
    assert found["cv"] == found["autocorrelation"] == (None, None, None)
    alone = measures(records.unique("hospital"), type="continuous")
    assert alone["icc"] == (None, None, None)
    assert measures(records, type="continuous", design="two-sample", analysis="t-test") == {}


def test_the_autocorrelation_is_for_the_trials_periods():
    """Levels and monthly white drift both have an SD of 1, so over m months it is m / (m + 1)."""
    random, (cluster, month, _) = np.random.default_rng(3), np.indices((60, 12, 4)).reshape(3, -1)
    y = random.normal(size=60)[cluster] + random.normal(size=(60, 12))[cluster, month]
    records = pl.DataFrame(
        {"hospital": cluster, "month": month + 1, "y": y + random.normal(size=len(y))}
    ).with_columns(month=pl.date(2024, "month", 1))
    study = {"type": "continuous", "date": "month"}
    for months in (1, 4):
        found = measures(records, drift="measured", period_months=months, **study)
        _, low, high = found["autocorrelation"]
        assert months / (months + 1) - 0.25 < low < months / (months + 1) < high < 0.95
