"""The power that `check` gives by formula, against the formulas as they are printed."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

from ehrpower.planning.drift import measured_rows
from ehrpower.planning.formula import formula_rows
from tests.support import checked, planned
from validation.designs import design_effect_power, hussey_hughes_power
from validation.extracts import normal_clusters

RECORDS = normal_clusters(24, 20, 0.1, seed=5)


def formula(records=RECORDS, **study):
    return checked(records, **{"type": "continuous"} | study).formula.to_dicts()


def components(row):
    return row["icc"] * row["sd"] ** 2, (1 - row["icc"]) * row["sd"] ** 2


def test_parallel():
    (row,) = formula(design="parallel", effects=[0, 0.4], intervention_multiplier=2, clusters=30)
    assert row["design_effect"] == pytest.approx(1 + 39 * row["icc"])
    assert row["power"] == pytest.approx(design_effect_power(0.4, 30, 40, *components(row)))


def test_stepped_wedge():
    (row,) = formula(design="stepped-wedge", steps=4, effects=0.2)
    assert row["power"] == pytest.approx(hussey_hughes_power(0.2, 24, 20, 4, *components(row)))


def test_a_difference_in_differences_with_drift():
    (row,) = formula(effects=0.4, baseline_multiplier=2, allocation="2:1", period_sd=0.1)
    change = components(row)[1] * (1 / 40 + 1 / 20) + 2 * 0.1**2
    z = 0.4 / (change * (1 / 16 + 1 / 8)) ** 0.5
    assert row["power"] == pytest.approx(stats.norm.cdf([z - 1.959964, -z - 1.959964]).sum())


def test_proportions_in_unequal_clusters(types):
    (row,) = formula(types, type="binary", outcomes="readmitted", design="parallel", effects=0.5)
    p, sizes = types["readmitted"].mean(), types["hospital"].value_counts()["count"]
    inflation = 1 + ((sizes**2).sum() / sizes.sum() - 1) * row["icc"]
    assert row["design_effect"] == pytest.approx(inflation)
    assert row["sd"] ** 2 == pytest.approx((p * (1 - p) + p / 2 * (1 - p / 2)) / 2, rel=0.002)


@pytest.mark.parametrize(
    "study", [{"share_of_clusters": 0.5}, {"scale": 2}, {"design": "two-sample"}, {"effects": 0}]
)
def test_there_is_none_where_no_formula_applies(study):
    assert formula(**{"effects": 0.4} | study) == []


@pytest.mark.parametrize("outcome", [{"type": "survival"}, {"type": "count", "exposure": "time"}])
def test_there_is_none_if_every_record_has_one_event(outcome):
    records = RECORDS.with_columns(y=1, event=1, time=pl.col("y").abs() + 1)
    found = checked(records, effects=0.2, **outcome)
    assert (found.problems, len(found.outcomes), len(found.formula)) == ((), 1, 0)


def test_check_prints_its_inputs(cli, db):
    out = cli("check --db extract.duckdb --design parallel").out
    assert "Power by the design-effect formula" in out
    assert "13 clusters of 100 records on average" in out


def test_a_difference_in_differences_with_correlated_drift():
    (row,) = formula(effects=0.4, period_sd=0.3, period_correlation=0.6)
    change = components(row)[1] * 2 / 20 + 2 * 0.3**2 * (1 - 0.6)
    z = 0.4 / (change * 2 / 12) ** 0.5
    assert row["power"] == pytest.approx(stats.norm.cdf([z - 1.959964, -z - 1.959964]).sum())


def drifting(**study):
    """The formula's rows by drift, and the drift, for a year of records with much of it."""
    random, (cluster, month, _) = np.random.default_rng(3), np.indices((24, 12, 5)).reshape(3, -1)
    y = random.normal(0, 0.3, 24)[cluster] + random.normal(0, 0.6, (24, 12))[cluster, month]
    columns = {"hospital": cluster, "month": month + 1, "y": y + random.normal(size=len(y))}
    records = pl.DataFrame(columns).with_columns(month=pl.date(2024, "month", 1))
    study |= {"type": "continuous", "date": "month", "drift": "none,measured,replay"}
    plan = planned(records, effects=0.4, **study)
    return {row["drift"]: row for row in formula_rows(plan)}, measured_rows(plan)


def test_a_crossover_under_the_measured_drift():
    rows, measured = drifting(design="crossover", period_months=3)
    assert list(rows) == ["none", "measured"]
    # A record's own variance is 1. The extract's is more, by drift that must not count again.
    change = 2 / 15 + 2 * measured["period_sd"].item() ** 2
    z = 0.4 / (change / 24) ** 0.5
    assert rows["measured"]["power"] == pytest.approx(
        stats.norm.cdf([z - 1.96, -z - 1.96]).sum(), abs=0.01
    )


def test_the_extracts_own_drift_is_not_counted_twice():
    """A parallel trial as long as the extract has just the drift that is in the ICC."""
    rows, _ = drifting(design="parallel", intervention_months=12)
    assert rows["measured"]["power"] == pytest.approx(rows["none"]["power"])
    rows, _ = drifting(design="parallel", intervention_months=2)
    assert rows["measured"]["power"] < rows["none"]["power"] - 0.05
