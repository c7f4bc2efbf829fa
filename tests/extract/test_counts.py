"""A row with a weight, or with events among trials, is just that many records."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

import ehrpower
from ehrpower import Study
from tests.returning import SICK, extract, returning, save
from tests.support import checked, refusal, shared

TAG = pl.col("tag")
EVERY_TYPE = [
    {"name": "infection", "effects": 0.3, "competing_event": "died"},
    {"name": "sick", "type": "binary", "effects": 0.3},
    {"name": "falls", "type": "count", "exposure": "discharge_time", "effects": 0.3},
    {"name": "pain", "type": "continuous", "effects": 0.3},
    {"name": "rankin", "type": "ordinal", "effects": 2},
]


def counted(seed=0):
    """Rows with a `weight`, and `cases` among `n`. Some of each are 0, and some ages missing."""
    records, random = returning(seed, patients=15), np.random.RandomState(seed)
    n = random.choice([0, 1, 2, 9], len(records))
    return records.with_columns(
        weight=random.choice([0, 1, 1, 2, 7], len(records)),
        n=n,
        cases=random.binomial(n, 0.3),
        age=pl.when(TAG % 11 > 0).then(TAG % 7),
    )


def expanded(rows, weight=None, trials=None):
    if weight:
        rows = rows[np.repeat(np.arange(len(rows)), rows[weight])]
    if trials:
        rows = rows.filter(pl.col(trials) > 0).with_columns(nth=pl.int_ranges(trials))
        rows = rows.explode("nth").with_columns(cases=pl.col("nth") < pl.col("cases"))
    return rows


def assert_same_extract(rows, counts, **study):
    one, other = extract(rows, **counts, **study), extract(expanded(rows, **counts), **study)
    for key in ("fingerprint", "records", "excluded", "dropped", "warnings"):
        assert getattr(one, key) == getattr(other, key), key


WEIGHT, TRIALS = {"weight": "weight"}, {"trials": "n"}
CASES = {"type": "binary", "outcomes": "cases"}
SETTINGS = [
    {"where": "tag % 3 > 0", "covariates": "age", "missing": "drop"},
    {"randomization": "mahalanobis", "balance_on": "size, pain, ward_type"},
    {"patient": "mrn"},
    {"patient": "mrn", "stays": "first"},
    {"design": "two-sample", "group": "ward_type", "control": "icu", "treated": "medical"},
]


@pytest.mark.parametrize("study", SETTINGS, ids=lambda own: "-".join(own))
def test_both_kinds_of_count_are_read_as_their_records(study):
    assert_same_extract(counted(), WEIGHT | TRIALS, **CASES, **study)


@settings(max_examples=3)
@given(seed=st.integers(0, 1000), study=st.sampled_from(SETTINGS))
def test_weights_are_read_as_their_records_for_every_type(seed, study):
    assert_same_extract(counted(seed), WEIGHT, outcomes=EVERY_TYPE, effects=None, lag=1, **study)


def test_counts_give_the_fits_and_the_export_of_their_records_for_every_type(cli):
    study = Study(outcomes=EVERY_TYPE, analysis="cluster-t", replicates=2)
    save(counted(), "counts")
    save(records := expanded(counted(), **WEIGHT), "records")
    found = ehrpower.run("counts", study.replace(**WEIGHT)).fits
    assert set(found["status"]) == {"ok"}
    assert_frame_equal(found, ehrpower.run("records", study).fits, check_exact=True)
    for name in ("counts", "records"):
        cli(f"export --db {name} --replicate 1 --effect 0.3 --output {name}.csv")
    assert_frame_equal(pl.read_csv("counts.csv"), pl.read_csv("records.csv"))
    assert len(pl.read_csv("counts.csv")) == 2 * len(records)


def test_both_kinds_of_count_give_the_profile_and_the_drift_of_their_records():
    study = CASES | {"date": "admission_date", "analysis": "cluster-t", "replicates": 2}
    one = checked(counted(), **WEIGHT, **TRIALS, **study)
    other = checked(expanded(counted(), **WEIGHT, **TRIALS), **study)
    for name in ("outcomes", "by_cluster", "patients", "formula", "drift", "placebo"):
        assert len(getattr(one, name))
        assert_frame_equal(getattr(one, name), getattr(other, name), check_row_order=False)


def test_weights_count_in_whether_dates_have_times_of_day():
    """Most rows are at midnight, but most records are not."""
    hours = pl.duration(hours=(TAG % 4 == 0) * (TAG % 23))
    admitted = pl.col("admission_date").cast(pl.Datetime) + hours
    rows = returning().select(
        "hospital",
        admission_date=admitted,
        discharge_date=admitted + pl.duration(days="discharge_time") + hours,
        event="died",
        weight=1 + 9 * (TAG % 4 == 0),
    )
    assert_same_extract(rows, WEIGHT)
    assert (extract(rows, **WEIGHT).cells.outcomes["exposure"] % 1 > 0).any()


def with_one(column, value):
    """In a row that stands for some records."""
    rows = counted().with_columns(weight=1, n=pl.col("n") + 1)
    return rows.with_columns(pl.when(TAG == 5).then(pl.lit(value)).otherwise(column).alias(column))


@pytest.mark.parametrize(("key", "column"), [("weight", "weight"), ("trials", "n")])
@pytest.mark.parametrize(
    ("value", "words"),
    [
        (-1, "negative in 1 row"),
        (10.5, "not a whole number in 1 row"),
        (None, "missing in 1 row"),
        (float("nan"), "missing in 1 row"),
        ("<5", "text"),
        (1e18, "more than 2,000,000,000 in 1 row"),
        (float("inf"), "more than 2,000,000,000 in 1 row"),
    ],
)
def test_a_count_that_is_none_is_refused_by_name(key, column, value, words):
    study = (CASES if key == "trials" else SICK) | {key: column}
    message = str(refusal(with_one(column, value), **study))
    assert f"{column!r} is {words}" in message
    assert key in message


@pytest.mark.parametrize(
    ("value", "words"),
    [(11, "is more than trials='n' in 1 row"), (-1, "is negative"), (0.5, "is not a whole number")],
)
def test_impossible_events_are_refused_by_name(value, words):
    assert f"'cases' {words}" in str(refusal(with_one("cases", value), **CASES, **TRIALS))


@pytest.mark.parametrize(
    ("study", "words"),
    [
        ({"weight": "n", "trials": "n"}, "twice over"),
        ({"trials": "cases"}, "are both 'cases'"),
        ({"trials": "n", "type": "count"}, "only for type"),
        ({"trials": "n", "outcomes": "cases, sick"}, "takes one outcome"),
        ({"trials": "n * (tag % 2)"}, "more than trials"),
        ({"weight": "0 * n"}, "adds up to 0 records"),
        ({"weight": "1e9"}, "must come to between"),
        ({"weight": "1e5", "trials": "n * 1e5"}, "must come to between"),
    ],
)
def test_other_refusals(study, words):
    assert words in str(refusal(counted(), **CASES | study))


def test_a_flawed_row_that_is_left_out_is_as_if_it_were_not_there():
    def read(rows, **study):
        return extract(rows, **CASES | WEIGHT | TRIALS | study).fingerprint

    expected = read(with_one("n", 0).filter(TAG != 5))
    for column in ("weight", "n", "cases"):
        assert read(with_one(column, None), missing="drop") == expected
        assert read(with_one(column, -2.5), where="tag <> 5") == expected
    assert read(with_one("cases", 99), weight="(tag <> 5)::INT") == expected


def test_monthly_counts_of_72_million_visits_run_as_they_are():
    rows = pl.read_csv(shared("data/ae_attendances.csv"))
    study = Study(cluster="org_code", strata="type", outcomes="breaches", trials="attendances")
    result = ehrpower.run(rows, study.replace(effects=(0, 0.5), analysis="cluster-t", replicates=2))
    assert set(result.fits["status"]) == {"ok"}
    assert result.power["rejections"][1] == 2
    (found,) = checked(rows, **dict(study)).outcomes["records", "events"].rows()
    assert found == rows["attendances", "breaches"].sum().row(0)
    # One department reported 92 admissions of 74 attendances.
    assert "in 1 row" in str(refusal(rows, **dict(study.replace(outcomes="admissions"))))
