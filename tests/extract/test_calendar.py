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
from tests.support import captured, checked, refusal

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


@pytest.fixture(scope="module")
def by_days():
    records = dated_stays(hospitals=8, months=14, per_month=30, white=0.5)
    return records, measured(records)[1]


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
def test_every_spelling_of_the_months_gives_the_same_drift(column, by_days):
    records, expected = by_days
    result, found, _ = measured(records.with_columns(admission_date=column))
    assert result.study.extract_months == 14
    assert (found["bin"], found["bins"], found["trial_bins"]) == ("month", 14, 6)
    assert found["period_sd"] == pytest.approx(expected["period_sd"]) != 0


@settings(max_examples=5)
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


def with_discharges(mean_days):
    """In half of the hospitals, the stays that end in death are long."""
    records, random = dated_stays(hospitals=12, months=10, per_month=300), np.random.default_rng(1)
    is_long = (pl.col("hospital") < "H06") & (pl.col("died") == 1)
    mean = pl.when(is_long).then(mean_days).otherwise(mean_days / 10)
    days = pl.lit(random.exponential(1, len(records))) * mean
    return records.with_columns(discharge_date=DAY + pl.duration(days=days.cast(pl.Int32)))


@pytest.mark.parametrize(
    ("mean_days", "where"),
    [
        (20, "discharge_date < '2021-11-01'"),
        (60, "discharge_date < '2021-11-01'"),
        (60, "discharge_date < '2021-11-01' AND admission_date < '2021-10-01'"),
        (30, "discharge_date >= '2021-04-25'"),
    ],
)
def test_stays_that_are_cut_off_are_not_drift(mean_days, where):
    records = with_discharges(mean_days)
    _, found, said = measured(records, where=where)
    assert 6 <= found["bins"] <= 9 and not found["has_drift"]
    assert "Drift was measured without" in said


def test_unknown_cut_off_stays_would_pass_for_drift_but_not_between_the_halves_if_known():
    records = with_discharges(60).filter(pl.col("discharge_date") < date(2021, 11, 1))
    assert measured(records.drop("discharge_date"))[1]["has_drift"]
    findings = checked(records, **MEASURED)
    assert findings.drift["low"].item() == 0
    assert any("The halves leave out the" in own for own in findings.warnings)


def test_a_replay_ends_before_stays_that_are_cut_off_if_it_can():
    records, study = with_discharges(20), {"drift": "replay", "covariates": "age"}
    assert measured(records)[1]["bins"] == 10
    study["where"] = "discharge_date < '2021-11-01'"
    ((_, rows),) = captured(records, **MEASURED | study)
    months = records.join(rows, on="age").select(month_of())
    assert (months.min().item(), months.max().item()) == (3, 8)
    assert "not to be trusted" in measured(records, **study, period_months=5)[2]


def test_clusters_that_join_late_leave_the_earlier_months_whole():
    _, found, said = measured(STEADY.filter((pl.col("hospital") < "H04") | (month_of() >= 6)))
    assert found["bins"] == 12 and "incomplete" not in said
    assert "cover 12 months, but the records of 8 of the 12 clusters start late" in said


@pytest.mark.parametrize(
    ("column", "months", "bins"),
    [
        ("year(admission_date) * 10 + quarter(admission_date)", 24, 8),
        ("yearweek(admission_date + 3)", 24, 24),
        ("time_bucket(INTERVAL 28 DAYS, admission_date, DATE '2021-01-01')", 24, 26),
    ],
)
def test_quarters_weeks_and_four_weeks_have_their_own_lengths(column, months, bins):
    result, found, _ = measured(dated_stays(hospitals=4, months=24, per_month=40), date=column)
    assert result.study.extract_months == pytest.approx(months, abs=0.3)
    assert found["bins"] == bins


def test_gaps_in_a_numbering_do_not_shorten_the_stated_span():
    date = "10 * quarter(admission_date) + month(admission_date)"
    assert measured(STEADY, date=date, extract_months=12)[0].study.extract_months == 12


def test_too_few_months_are_refused_only_if_drift_is_to_be_simulated():
    records = STEADY.filter(month_of() == pl.col("hospital").str.slice(1).cast(pl.Int32))
    assert "two or more whole months" in str(refusal(records, **MEASURED))
