"""A report's totals are not taken for hospitals, nor hospitals for totals."""

import polars as pl
import pytest

import ehrpower
from ehrpower.extract.summary_names import is_summary, may_be_summary
from tests.screening.hospitals import BINARY, CODES, HOSPITAL, advised, levels, spoiled, stays
from tests.support import found, planned, refusal, shared

COUNTS = BINARY | {"trials": "n"}
RATES = {"type": "count", "outcomes": "event", "exposure": "n"}


def counts(**renamed):
    rows = stays().with_columns(**renamed).group_by("hospital", "ward", month=pl.col("age") % 4)
    return rows.agg(pl.sum("event"), n=pl.len()).sort(pl.all())


def assert_cured(records, right, **study):
    finding = found(records, **study)["summary-row"]
    cured = planned(records, **study | advised(finding.cure))
    assert cured.extract.fingerprint == planned(right, **study).extract.fingerprint
    assert not any(own.code in CODES for own in cured.findings)
    return finding


@pytest.mark.parametrize(
    ("file", "names"),
    [("total-all-hospitals", ["All hospitals"]), ("total-and-average", ["Average", "Grand Total"])],
)
def test_a_total_row_is_named_and_its_events_are_not_to_be_recoded(file, names):
    records = pl.read_csv(shared(f"cases/{file}.csv"), infer_schema_length=None)
    [problem] = refusal(records).problems
    assert all(repr(name) in problem for name in names) and "event =" not in problem
    checked = ehrpower.check(records)
    assert any("[summary-row]" in own and repr(names[-1]) in own for own in checked.warnings)
    assert f'drop_clusters="{",".join(names)}"' in problem
    assert planned(records, drop_clusters=",".join(names)).extract.records == 24


def test_other_bad_values_are_still_refused_beside_a_total():
    total = pl.DataFrame([("Total", "icu", 1, 140.0, 9)], stays().schema, orient="row")
    problems = refusal(pl.concat([spoiled(stays(), "event", 2, "H01"), total])).problems
    assert len(problems) == 2 and "'Total'" in problems[0]


@pytest.mark.parametrize("name", ["All hospitals", "ENGLAND", "System", "H99"])
def test_a_block_that_repeats_the_others_is_found_by_any_name(name):
    records = pl.concat([stays(), stays().with_columns(hospital=pl.lit(name))])
    assert repr(name) in assert_cured(records, stays()).seen


@pytest.mark.parametrize("study", [COUNTS, RATES])
@pytest.mark.parametrize(
    "name",
    [
        pl.lit("Overall"),
        pl.lit("Acme Health"),
        pl.when(HOSPITAL < "H05").then(pl.lit("North")).otherwise(pl.lit("South")),
        pl.when(HOSPITAL < "H05").then(pl.lit("North total")).otherwise(pl.lit("South total")),
    ],
)
def test_totals_and_subtotals_of_counts_are_found(study, name):
    assert_cured(pl.concat([counts(), counts(hospital=name)]), counts(), **study)


def test_a_nations_total_is_found_beside_only_some_of_its_hospitals():
    some = counts().filter(HOSPITAL < "H09")
    assert_cured(pl.concat([some, counts(hospital=pl.lit("ENGLAND"))]), some, **COUNTS)


@pytest.mark.parametrize(
    ("name", "study"),
    [
        ("All wards", COUNTS | {"strata": "ward"}),
        ("Hospital-wide", COUNTS | {"strata": "ward"}),
        ("Total", RATES | {"strata": "ward"}),
        ("All", COUNTS),
        ("Total", RATES),
    ],
)
def test_a_total_among_the_wards_is_found(name, study):
    assert_cured(pl.concat([counts(), counts(ward=pl.lit(name))]), counts(), **study)


@pytest.mark.parametrize("name", ["All Saints Hospital", "Total Care Medical Center", "National"])
def test_hospitals_with_such_names_are_hospitals(name):
    assert levels(spoiled(stays(), "hospital", pl.lit(name), "H01", "H02")) == {}


def test_a_health_system_may_be_as_large_as_all_the_others():
    name = pl.lit("Mercy Health System")
    larger = stays(seed=1).with_columns(hospital=name)[:4500]
    assert levels(pl.concat([stays(), larger])) == {}


def test_a_mean_of_the_hospitals_counts_is_found():
    mean = counts(hospital=pl.lit("Mean")).with_columns(pl.col("event", "n") // 12)
    assert_cured(pl.concat([counts(), mean]), counts(), **COUNTS)


def test_a_total_knee_replacement_is_no_total():
    kind = pl.when(pl.col("age") % 2 == 0).then(pl.lit("Total")).otherwise(pl.lit("Partial"))
    assert levels(stays().with_columns(ward=kind), strata="ward") == {}


def test_the_names():
    totals = ["TOTAL:", "Sub-total", "All 12 sites", "System average", "Total (all hospitals)"]
    assert all(map(is_summary, totals))
    hospitals = ["All Children's", "Allegheny", "New England Baptist", "Summit", "Overlake"]
    assert not any(map(may_be_summary, hospitals))
