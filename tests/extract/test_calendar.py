"""The span of an extract's dates, and the months from which drift is measured."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ehrpower
from ehrpower import Study
from tests.dated import START, dated_stays, month_of
from tests.support import captured, refusal

STEADY = dated_stays(hospitals=12, months=12, per_month=80)
MEASURED = {
    "outcomes": "died",
    "type": "binary",
    "date": "admission_date",
    "drift": "measured",
    "period_months": 3,
    "analysis": "cluster-t",
    "effects": 0,
    "replicates": 1,
}
DAY = pl.col("admission_date")


def measured(records, **study):
    """The run, its row of `measured_drift`, and its warnings as one text."""
    result = ehrpower.run(records, Study(**MEASURED | study))
    return result, result.measured_drift.row(0, named=True), "\n".join(result.warnings)


@pytest.mark.parametrize(
    "column",
    [
        DAY.cast(pl.Datetime) + timedelta(hours=23),
        DAY.cast(pl.String),
        DAY.dt.month_start(),
        DAY.dt.month_end(),
        DAY.dt.strftime("%Y-%m"),
        DAY.dt.strftime("%Y%m").cast(pl.Int32),
        DAY.dt.strftime("%Y%m%d").cast(pl.Int32),
    ],
)
def test_every_spelling_of_the_months_gives_the_same_drift(column):
    records = dated_stays(hospitals=8, months=14, per_month=30, white=0.5)
    _, expected, _ = measured(records)
    result, found, _ = measured(records.with_columns(admission_date=column))
    assert result.study.extract_months == 14
    assert (found["bin"], found["bins"], found["trial_bins"]) == ("month", 14, 6)
    assert found["period_sd"] == pytest.approx(expected["period_sd"]) != 0


@settings(max_examples=8)
@given(st.integers(0, 2000), st.integers(100, 500))
def test_the_span_is_that_of_the_days_wherever_they_start(offset, days):
    day = pl.lit(START + timedelta(offset)) + pl.duration(days=pl.int_range(pl.len()) % days)
    result, _, _ = measured(STEADY.with_columns(admission_date=day), period_months=1)
    assert result.study.extract_months == pytest.approx(days / 30.4375, abs=0.25)


@pytest.mark.parametrize(
    ("study", "unit", "bins"),
    [
        ({"date": "date_trunc('quarter', admission_date)"}, "quarter", 4),
        ({"period_months": 0.5}, "week", 52),
        ({"date": "month(admission_date)", "extract_months": 12}, "month", 12),
    ],
)
def test_the_bins_suit_the_dates_and_the_periods(study, unit, bins):
    _, found, _ = measured(STEADY, **study)
    assert (found["bin"], found["bins"]) == (unit, bins)


def test_numbers_of_an_unknown_length_need_the_months_that_they_cover():
    assert "extract_months" in str(refusal(STEADY, **MEASURED | {"date": "month(admission_date)"}))


@pytest.mark.parametrize("drift", ["none", "measured", "replay"])
@pytest.mark.parametrize("stated", [None, 12])
def test_lengths_in_months_hold_whoever_gives_the_span(drift, stated):
    study = MEASURED | {"period_months": None, "baseline_months": 2, "intervention_months": 6}
    pairs = captured(STEADY, **study | {"drift": drift, "extract_months": stated})
    assert pairs[0][1]["period"].value_counts(sort=True)["count"].to_list() == [5760, 1920]


def test_the_dates_overrule_a_stated_span():
    result, _, said = measured(STEADY, extract_months=4)
    assert result.study.extract_months == 12
    assert "is 4, but the dates in 'admission_date' cover 12 months" in said


def test_months_that_a_cluster_lacks_are_not_drift():
    """The season is strong, so a cluster with only the winter looks unlike the others."""
    number = pl.col("hospital").str.slice(1).cast(pl.Int32)
    _, found, _ = measured(STEADY.filter((month_of() + 2 * number) % 12 < 7))
    assert found["bins"] == 12 and not found["has_drift"]


def test_a_partial_last_month_is_not_drift():
    """Half of the hospitals have sent only its deaths so far."""
    is_late = (pl.col("hospital") < "H06") & (pl.col("died") == 0) & (month_of() == 11)
    records = STEADY.filter(date(2021, 12, 12) > DAY, ~is_late)
    _, found, said = measured(records)
    assert found["bins"] == 11 and not found["has_drift"]
    count = len(records.filter(month_of() == 11))
    assert f"without the {count} records in incomplete months" in said


def test_stays_that_the_end_cuts_off_are_not_drift():
    """An extract of discharges lacks its last long stays, which in half of the hospitals are
    those that end in death."""
    records, random = dated_stays(hospitals=12, months=6, per_month=400), np.random.default_rng(1)
    is_long = (pl.col("hospital") < "H06") & (pl.col("died") == 1)
    days = pl.lit(random.exponential(1, len(records))) * pl.when(is_long).then(20).otherwise(2)
    records = records.with_columns(discharge_date=DAY + pl.duration(days=days.cast(pl.Int32)))
    discharged = records.filter(pl.col("discharge_date") < date(2021, 7, 1))

    _, found, said = measured(discharged)
    assert found["bins"] == 5 and not found["has_drift"]
    assert "cut off by the extract's end" in said
    assert measured(discharged.drop("discharge_date"))[1]["has_drift"]
    assert measured(records)[1]["bins"] == 6


def test_too_few_months_are_refused_only_if_drift_is_to_be_simulated():
    records = STEADY.filter(month_of() == pl.col("hospital").str.slice(1).cast(pl.Int32))
    assert "two or more whole months" in str(refusal(records, **MEASURED))
