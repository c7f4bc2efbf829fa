"""The power that `check` gives by formula, against the formulas as they are printed."""

import polars as pl
import pytest
from scipy import stats

from tests.support import checked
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
