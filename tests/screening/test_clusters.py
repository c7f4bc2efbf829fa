"""Clusters with far too few events are found, and clusters that merely differ are not."""

from datetime import date

import numpy as np
import polars as pl
import pytest

from ehrpower.screening.scarcity import scarce
from tests.screening.hospitals import BINARY, HOSPITAL, advised, levels, spoiled, stays
from tests.support import found, planned, shared

TOO_FEW = {"too-few-events": "doubt"}


def test_hospitals_with_no_feed_are_named_and_the_cure_keeps_the_trials_size():
    records = spoiled(stays(), "event", 0, "H01", "H05", "H09")
    finding = found(records, **BINARY)["too-few-events"]
    broken = HOSPITAL.is_in(["H01", "H05", "H09"])
    size, others = len(records.filter(broken)), records.filter(~broken)
    assert "3 of the 12 clusters ('H01', 'H05' and 'H09')" in finding.seen
    assert f"no events in {size:,} records" in finding.seen
    assert f"about {size * others['event'].mean():.0f}." in finding.seen
    assert "H01" not in finding.summary + finding.impact

    cured = planned(records, **BINARY, **advised(finding.cure))
    assert cured.extract.fingerprint == planned(others, **BINARY).extract.fingerprint
    assert cured.trial.clusters == 12
    assert levels(records, **BINARY, **advised(finding.cure)) == {}


@pytest.mark.parametrize("broken", [1, 4, 7])
@pytest.mark.parametrize("study", [{}, {"type": "count", "outcomes": "event", "exposure": "time"}])
def test_broken_hospitals_do_not_hide_each_other(broken, study):
    records = spoiled(stays(), "event", 0, *(f"H{own:02}" for own in range(broken)))
    assert f"In {broken} of the 12" in found(records, **study)["too-few-events"].seen


def test_two_events_where_sixty_are_expected_are_found_in_one_outcome_of_two():
    kept = pl.col("event") * (pl.col("event").cum_sum().over("hospital") <= 2)
    records = spoiled(stays().with_columns(fall="event"), "fall", kept, "H03")
    findings = planned(records, type="binary", outcomes="event,fall").findings
    [seen] = [own.seen for own in findings if own.code == "too-few-events"]
    assert "('H03'), fall has 2 events" in seen


def test_counts_are_judged_as_their_records_are():
    records = spoiled(stays(), "event", 0, "H02")
    counts = records.group_by("hospital", "ward").agg(pl.sum("event"), n=pl.len())
    expected = found(records, **BINARY)["too-few-events"]
    assert found(counts, **BINARY, trials="n")["too-few-events"] == expected


def test_monthly_counts_of_unequal_hospitals_are_not_taken_for_clumps():
    random, hospital = np.random.RandomState(1), np.repeat(np.arange(12), 12)
    days = np.geomspace(200, 9000, 12)[hospital] * random.uniform(0.8, 1.2, 144)
    falls = random.poisson(days / 100) * (hospital != 1)
    records = pl.DataFrame({"hospital": hospital, "days": days, "falls": falls})
    assert levels(records, type="count", outcomes="falls", exposure="days") == TOO_FEW


def test_low_risk_wards_and_short_stays_explain_few_events():
    is_quiet = (pl.col("age") % 5 == 0) | (HOSPITAL == "H04")
    records = stays().with_columns(
        ward=pl.when(is_quiet).then(pl.lit("psychiatry")).otherwise("ward"),
        event=pl.col("event") * (~is_quiet | (pl.int_range(pl.len()) % 100 == 0)),
        time=pl.when(is_quiet).then(0.01).otherwise("time"),
    )
    assert levels(records.drop("ward"), **BINARY) == TOO_FEW
    explained = found(records, **BINARY)["too-few-events"]
    assert explained.level == "note" and advised(explained.cure) == {"strata": "ward"}
    assert levels(records, **BINARY, strata="ward") == levels(records) == {}


def test_wards_with_each_hospitals_own_names_hide_nothing():
    records = spoiled(stays(), "event", 0, "H02").with_columns(ward=HOSPITAL + pl.col("ward"))
    assert levels(records, **BINARY, strata="ward") == TOO_FEW


def test_an_event_date_that_a_hospital_never_sent_is_a_missing_column():
    records = spoiled(stays(), "event", 0, "H02").select(
        "hospital",
        admission_date=date(2024, 1, 1),
        discharge_date=date(2024, 1, 9),
        event_date=pl.when(pl.col("event") == 1).then(date(2024, 1, 5)),
    )
    findings = found(records)
    assert findings["missing-column"].seen.startswith("'event_date' is missing in all")
    assert levels(records, **advised(findings["missing-column"].cure)) == {}


def test_a_hospital_that_sent_only_its_cases_is_found():
    records = stays().filter((HOSPITAL != "H06") | (pl.col("event") == 1))
    size = len(records.filter(hospital="H06"))
    finding = found(records)["too-few-events"]
    assert f"('H06'), event is an event in {size} of {size} records" in finding.seen


@pytest.mark.parametrize(("kind", "value"), [("continuous", 0), ("ordinal", 37)])
def test_a_measurement_that_is_constant_in_a_hospital_is_found_and_not_shown(kind, value):
    study = {"type": kind, "outcomes": "age", "effects": 1}
    finding = found(spoiled(stays(), "age", value, "H07", "H08"), **study)["too-few-events"]
    assert "('H07' and 'H08')" in finding.seen and "37" not in finding.message
    assert levels(stays(), **study) == {}


def test_the_cure_keeps_what_is_dropped_already_and_takes_awkward_names():
    records = spoiled(stays(), "event", 0, "H02")
    cure = found(records, drop_clusters="H00", clusters=20)["too-few-events"].cure
    assert advised(cure) == {"drop_clusters": "H00,H02"}
    records = spoiled(records, "hospital", pl.lit('St "Mary\'s", Leeds'), "H02")
    settings = advised(found(records, and_where="age > 17")["too-few-events"].cure)
    kept = records.filter(HOSPITAL.str.starts_with("H"), pl.col("age") > 17)
    assert planned(records, **settings).extract.records == len(kept)


def test_clusters_that_only_vary_are_not_called_broken():
    random, alarms = np.random.RandomState(1), 0
    for _ in range(150):
        sizes = random.lognormal(random.uniform(-1, 6), 0.7, random.choice([4, 12, 55, 200]))
        events = random.poisson(sizes * random.lognormal(0, random.uniform(0, 0.6), len(sizes)))
        alarms += scarce(events.astype(float), sizes * events.sum() / sizes.sum()).any()
    assert alarms == 0


def test_walk_in_centres_admit_nobody_which_their_type_explains():
    visits = pl.read_csv(shared("data/ae_attendances.csv"), infer_schema_length=None)
    visits = visits.filter(pl.col("admissions") <= pl.col("attendances"))
    study = {"cluster": "org_code", "trials": "attendances", "outcomes": "admissions"}
    assert levels(visits, **study, strata="type") == {}
    assert levels(visits, **study | {"outcomes": "breaches"}, strata="type") == {}
    assert levels(visits, **study) == {"too-few-events": "note"}
