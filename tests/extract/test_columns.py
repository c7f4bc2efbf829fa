"""Finding the columns, and making cells of them."""

import polars as pl
import pytest

from ehrpower import Outcome
from tests.support import extract_of


@pytest.fixture
def one(days):
    names = {"infection_time": "time", "infection_event": "event"}
    return days.drop("fall_time", "fall_event").rename(names)


def test_defaults(days, one):
    study = extract_of(days).study
    assert (study.cluster, study.strata, study.discharge_time) == (
        *("hospital", ("ward_type",), "discharge_time"),
    )
    assert [outcome.name for outcome in study.outcomes] == ["infection", "fall"]
    study = extract_of(one.drop("ward_type", "discharge_time")).study
    assert (study.strata, study.censor_at) == ((), "event")
    assert study.outcomes == (Outcome(name="event", time="time", event="event"),)


def test_case_and_synonyms(one):
    names = {"hospital": "Hospital_ID", "ward_type": "WardType", "time": "TIME", "age": "Age"}
    extract = extract_of(one.rename(names), covariates="AGE")
    assert (extract.study.cluster, extract.study.strata) == ("Hospital_ID", ("WardType",))
    assert extract.fingerprint == extract_of(one, covariates="age").fingerprint


def test_odd_names_and_expressions(one):
    names = {"hospital": 'a "b"; DROP', "ward_type": "select", "time": "病院 {table}", "age": "$x?"}
    odd = extract_of(
        one.rename(names),
        cluster='a "b"; DROP',
        strata="select",
        time="病院 {table}",
        event="event IN (1, 2) -- either",
        covariates="$x?, coalesce(sex, ',')",
    )
    assert odd.fingerprint == extract_of(one, covariates="age,sex").fingerprint


def test_cells_hold_every_record_once(days):
    used = days.drop("age", "sex")
    extract = extract_of(days)
    assert len(extract.cells.table) == used.n_unique()
    assert extract.cells.table["records"].sum() == len(days)
    assert extract.cells.table["stratum"].n_unique() == days.n_unique(["hospital", "ward_type"])


def test_the_fingerprint_follows_the_used_values_only(one):
    base = extract_of(one).fingerprint
    assert extract_of(one.reverse().with_columns(age=0)).fingerprint == base
    for changed in (one[1:], one.with_columns(pl.col("hospital") + "x")):
        assert extract_of(changed).fingerprint != base


def test_text_is_a_factor_and_numbers_are_linear(one):
    covariates = extract_of(one, covariates="ward_type,age").cells.covariates
    assert set(map(tuple, covariates[:, :2].tolist())) == {(0, 0), (1, 0), (0, 1)}
    assert set(covariates[:, 2]) == set(one["age"])


def test_only_events_need_a_discharge_time(one):
    sparse = one.with_columns(discharge_time=pl.when(event=1).then("discharge_time"))
    assert extract_of(sparse, missing="drop").fingerprint == extract_of(one).fingerprint


def test_left_out_records_are_counted(one):
    holes = one.with_columns(time=pl.when(pl.col("age") > 20).then("time"))
    extract = extract_of(holes, missing="drop", where="sex = 'F'")
    assert extract.excluded == len(one.filter(sex="M"))
    assert extract.dropped == len(one.filter(pl.col("age") <= 20, sex="F"))
    assert f"Dropped {extract.dropped} records" in extract.warnings[0]


@pytest.mark.parametrize(
    ("study", "message"),
    [
        ({"cluster": "hospital || if(age > 50, 'a', 'A')"}, "13 labels differing from another"),
        ({"strata": "replace(ward_type, 'icu', 'NA')"}, "is the text NA in"),
        ({"covariates": "if(age > 50, sex, sex || ' ')"}, "2 labels differing from another"),
        ({"strata": "age"}, "alone in their stratum"),
        ({"covariates": "age::VARCHAR"}, "enters as a factor with 77 levels"),
        ({"time": "time + 1 - event"}, "runs past 'discharge_time'"),
    ],
)
def test_warnings(one, study, message):
    assert extract_of(one).warnings == []
    assert message in extract_of(one, **study).warnings[0]


def test_times_that_differ_by_rounding_error_are_tied(one):
    start = "(45000 + age / 10)"
    noisy = extract_of(
        one, time=f"({start} + time / 10) - {start}", discharge_time="discharge_time / 10"
    )
    clean = extract_of(one)
    assert noisy.warnings == []
    assert noisy.cells.table.equals(clean.cells.table)
    assert noisy.cells.outcomes["exposure"].to_list() == pytest.approx(
        (clean.cells.outcomes["exposure"] / 10).to_list(), abs=1e-10
    )


def test_a_columns_collation_cannot_make_row_order_matter(one):
    cluster = "(hospital || if(age > 50, 'a', 'A')) COLLATE NOCASE"
    forwards, backwards = (extract_of(rows, cluster=cluster) for rows in (one, one.reverse()))
    assert forwards.cells.clusters == 26
    assert forwards.fingerprint == backwards.fingerprint


def test_half_a_pair_is_not_passed_over_silently(days):
    (warning,) = extract_of(days.rename({"fall_time": "fall_tme"})).warnings
    assert "'fall_event' is not an outcome here, as there is no fall_time" in warning
