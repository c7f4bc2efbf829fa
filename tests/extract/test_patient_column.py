"""Who is who: the patient column, each patient's first stay, and what `check` and `init` see."""

import json
from datetime import date, datetime

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.returning import SICK, extract, returning, save
from tests.support import checked, query, refusal

FIRST = {"patient": "mrn", "stays": "first"}
TAG = pl.col("tag")


def firsts(records, by="admission_date"):
    return records.sort(by).unique(["hospital", "mrn"], keep="first")


def distinct_dates():
    return returning().with_columns(
        admission_date=date(2020, 1, 1) + pl.duration(days=TAG * 37 % 997)
    )


@settings(max_examples=4)
@given(seed=st.integers(0, 1000), stays=st.sampled_from(["all", "first"]))
def test_the_order_of_rows_and_the_names_of_ids_change_nothing(seed, stays):
    """Dates are years here, so many tie."""
    records = returning(seed).with_columns(pl.col("admission_date").dt.truncate("1y"))
    renamed = records.with_columns(pl.col("mrn").hash(seed)).sample(
        fraction=1, shuffle=True, seed=seed
    )
    one, other = (extract(own, patient="mrn", stays=stays) for own in (records, renamed))
    assert one.fingerprint == other.fingerprint


@pytest.mark.parametrize(
    ("blank", "ids"), [(None, "mrn"), (" ", "mrn"), ("N/A", "mrn"), (float("nan"), TAG // 2)]
)
def test_a_missing_id_is_refused_or_dropped_and_is_never_one_patient(blank, ids):
    records = returning().with_columns(mrn=pl.when(TAG < 7).then(pl.lit(blank)).otherwise(ids))
    assert "7 in 'mrn'" in str(refusal(records, patient="mrn"))
    kept = extract(records, patient="mrn", missing="drop")
    assert kept.dropped == 7
    assert kept.fingerprint == extract(records.filter(TAG >= 7), patient="mrn").fingerprint


def test_an_id_that_stands_for_the_unknown_brings_a_warning_and_a_cure():
    records = returning().with_columns(mrn=pl.when(TAG % 4 == 0).then(pl.lit("0")).otherwise("mrn"))
    for named in ({"patient": "mrn"}, FIRST, {}):
        assert any("unknown patient" in own for own in checked(records, **named).warnings), named
    cured = extract(records, patient="nullif(mrn::VARCHAR, '0')", missing="drop")
    assert cured.dropped == len(records.filter(mrn="0"))
    assert not any("unknown patient" in own for own in cured.warnings)


@pytest.mark.parametrize(
    ("study", "words"),
    [
        ({"stays": "first"}, "only for patient"),
        ({"patient": "hospital"}, "also used as the cluster"),
        ({"patient": "mrm"}, "no column 'mrm'"),
        (FIRST, "cannot tell which record is first"),
        (FIRST | {"date": "nullif(tag % 5, 0)", "missing": "drop"}, "missing or is not a date"),
    ],
)
def test_refusals(study, words):
    assert words in str(refusal(returning().drop("admission_date"), **study))


@pytest.mark.parametrize(
    ("study", "eligible"),
    [
        ({}, True),
        ({"date": "admission_date::VARCHAR"}, True),
        ({"where": "ward_type = 'icu'"}, pl.col("ward_type") == "icu"),
        ({"lag": 2}, pl.col("infection_time") > 2),
    ],
)
def test_the_first_stay_is_the_earliest_that_the_study_would_use(study, eligible):
    records = distinct_dates()
    kept, expected = extract(records, **FIRST, **study), firsts(records.filter(eligible))
    assert kept.fingerprint == extract(expected, **study).fingerprint
    assert (kept.records, kept.excluded) == (len(expected), len(records) - len(expected))


def test_a_number_can_order_the_stays_and_identical_ones_need_no_order():
    records = returning().drop("admission_date")
    expected = extract(firsts(records, -TAG)).fingerprint
    assert extract(records, **FIRST, date="-tag").fingerprint == expected
    assert extract(pl.concat([firsts(records, -TAG)] * 3), **FIRST).fingerprint == expected


def test_each_of_the_records_that_tie_for_first_has_the_same_chance():
    """Each patient has five on one day, of which one has the event."""
    number = pl.int_range(2000)
    records = pl.select(hospital=number // 500, mrn=number // 5, sick=number % 5 == 0, day=1)
    kept = extract(records, **SICK, **FIRST, date="day")
    cells = kept.cells.table.hstack(kept.cells.outcomes["y",])
    # The pick is systematic, so it is far nearer than a random one's SD of 8.
    assert cells.filter(y=1)["records"].sum() == pytest.approx(400 / 5, abs=4)
    assert any("For 400 patients, different records share" in own for own in kept.warnings)


def test_the_study_of_a_result_orders_the_stays_as_its_run_did():
    """The table has two columns that could be the admission's, and times are read from dates."""
    admitted = pl.col("admission_date")
    records = distinct_dates().select(
        "hospital",
        "ward_type",
        "mrn",
        admitted,
        admit_time=datetime(2020, 1, 1) + pl.duration(hours=TAG),
        discharge_date=admitted + pl.duration(days="discharge_time"),
        event="died",
    )
    found = extract(records, **FIRST).fingerprint
    assert found == extract(records, **FIRST, admission_date="admission_date").fingerprint


def design_effect(records, y, exposure):
    """The variance of the sum of residuals with patients as the units, over that with records."""
    rate = (pl.sum(y) / exposure.sum()).over("hospital", "ward_type")
    rows = records.with_columns(residual=pl.col(y) - rate * exposure)
    totals = rows.group_by("hospital", "mrn").agg(pl.sum("residual"))["residual"]
    return (totals**2).sum() / (rows["residual"] ** 2).sum()


@pytest.mark.parametrize("named", [None, "mrn"])
def test_check_gives_the_repeats_and_their_design_effect(named):
    records = returning()
    outcomes = ["infection", {"name": "sick", "type": "binary"}]
    found = checked(records, outcomes=outcomes, patient=named)
    assert found.patients.drop("outcome", "design_effect").unique().rows() == [
        ("mrn", bool(named), 180, len(records) - 180)
    ]
    expected = [
        design_effect(records, "infection_event", pl.col("infection_time")),
        design_effect(records, "sick", TAG * 0 + 1),
    ]
    assert found.patients["design_effect"].to_list() == pytest.approx(expected)
    assert any("looks like a patient's id" in own for own in found.warnings) != bool(named)
    assert "SECRET" not in repr(found)


def test_check_says_nothing_of_repeats_where_there_are_none():
    assert not any("patient" in own for own in checked(returning(stays=[1])).warnings)
    assert checked(returning().drop("mrn")).patients.is_empty()


def test_the_commands_notice_a_likely_column_and_the_file_from_init_runs(cli):
    records = returning().rename({"mrn": "Patient ID"})
    save(records, "extract.duckdb")
    shown = cli("check --db extract.duckdb")
    assert f"180 by Patient ID, with {len(records) - 180} repeat records" in shown.out
    assert "--patient 'Patient ID'" in (shown.out + shown.err).replace('"', "'")
    found = json.loads(cli("check --db extract.duckdb --format json").out)["patients"]
    assert (found["column"], found["patients"]) == ("Patient ID", 180)
    assert "Proposed patient = 'Patient ID'" in cli("init --db extract.duckdb --output s.toml").err
    cli("run --db extract.duckdb --study s.toml --replicates 1 --analysis cluster-t")
    study = query("extract.duckdb", "SELECT study FROM ehrpower.runs")[0][0]
    assert json.loads(study)["patient"] == "Patient ID"
    assert "SECRET" not in repr([shown, found, study])
