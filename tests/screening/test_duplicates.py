"""Copies of records are found, chance repeats are not, and each cure gives the right study."""

import re

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

from ehrpower.screening.duplicates import chance, duplicate_findings
from ehrpower.sources.demo import demo_records
from tests.screening.hospitals import advised, screened
from tests.support import connected, planned, shared
from validation.exports import FORMS, STUDY, export

STAYS = export(1, stays=2000, hospitals=8, months=6, risk=0.06)
DAYS = STAYS.drop("ENC_ID", "MRN").with_columns(pl.col("^.*_DT$").dt.date())
COARSE = demo_records(4000, 10).select("hospital", time="mrsa_vre_time", event="mrsa_vre_event")
MONTHLY, COUNTED = FORMS[4](STAYS)
BY_MONTH, BINARY = FORMS[3](STAYS)


def finding(records, **study):
    found = screened(records, [duplicate_findings], **study)[1]
    assert len(found) <= 1
    return found[0] if found else None


def cured(slipped, right, **study):
    """The finding, whose flag must clear it and give the records of the `right` table."""
    connection = connected(slipped)
    found = finding(connection, **study)
    rows, left = screened(connection, [duplicate_findings], **study | advised(found.cure))
    assert not left
    assert_frame_equal(rows, screened(right, [], **study)[0], check_row_order=False)
    return found


def plus(records, more):
    """In no order, so that only the counts of rows can tell."""
    return pl.concat([records, more]).sample(fraction=1, shuffle=True, seed=1)


def joined(records):
    """A second culture for each stay that has one."""
    later = pl.min_horizontal(pl.col("CULTURE_DT") + pl.duration(hours=9), "DISCH_DT")
    return plus(records, records.drop_nulls("CULTURE_DT").with_columns(CULTURE_DT=later))


def test_the_case_of_twelve_rows_twice(cli):
    loaded = cli("load --db x.duckdb", shared("cases/duplicate-rows.csv"))
    refused = cli("check --db x.duckdb --strict", code=2)
    for printed in (loaded.err, refused.out + refused.err):
        assert "12 of 24 rows repeat another" in " ".join(printed.split())
        assert "[duplicate-rows]" in printed


@pytest.mark.parametrize("times", [2, 3])
def test_the_same_stays_again_in_three_coarse_columns(times):
    found = cured(plus(COARSE, pl.concat([COARSE] * (times - 1))), COARSE)
    assert (found.code, found.level) == ("duplicate-rows", "doubt")
    assert f"{4000 * times - COARSE.n_unique():,} of {4000 * times:,} rows" in found.seen
    assert f"about {times - 1}00% larger" in found.impact


def test_one_hospital_twice():
    found = cured(plus(COARSE, COARSE.filter(hospital="H03")), COARSE)
    assert "every row of 'H03' is there an even number of times" in found.seen
    assert "H03" not in found.summary + found.impact


def test_one_month_twice():
    again = BY_MONTH.filter(pl.col("month").dt.month() == 4)
    assert "every row of 2023-04" in cured(plus(BY_MONTH, again), BY_MONTH, **BINARY).seen


def test_an_overlap_with_no_dates_shows_by_its_order_and_is_not_to_be_merged():
    records = COARSE.sample(fraction=1, shuffle=True, seed=2)
    found = finding(connected(pl.concat([records[:2300], records[2000:]])))
    assert abs(int(re.search(r"about (\d+) are in long runs", found.seen)[1]) - 300) < 4
    assert "Do not merge" in found.cure
    assert "--and-where" not in found.cure


def test_a_frame_of_coarse_rows_is_not_told_to_drop_its_duplicates():
    assert "Do not merge" in finding(plus(COARSE, COARSE)).cure
    assert "drop_duplicates" in finding(plus(DAYS, DAYS[:100]), **STUDY).cure


@pytest.mark.parametrize("dropped", [[], ["ENC_ID"], ["ENC_ID", "MRN"]])
def test_a_few_percent_again(dropped):
    records = STAYS.drop(dropped)
    found = cured(plus(records, records.sample(40, seed=1)), records, **STUDY)
    assert found.code == "duplicate-rows"
    assert "40 of 2,040 rows repeat another" in found.seen


def test_a_few_percent_again_with_no_dates_but_an_id():
    records = COARSE.with_row_index("record")
    assert "120 of 4,120" in cured(plus(records, records.sample(120, seed=1)), records).seen


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("n", pl.int_range(pl.len())),
        ("Unnamed: 0", pl.int_range(pl.len()) % 2500),
        ("loaded_at", pl.date(2025, 1, 1 + pl.int_range(pl.len()) // 4000)),
        ("stamp", pl.datetime(2025, 1, 1, 9, 1 + pl.int_range(pl.len()) // 4000)),
        ("origin", pl.format("part{}.csv", pl.int_range(pl.len()) // 4000)),
    ],
)
def test_rows_that_differ_only_in_how_they_were_exported(name, value):
    found = cured(pl.concat([COARSE, COARSE]).with_columns(value.alias(name)), COARSE)
    assert f"in every column but {name!r}" in found.seen


def test_a_hospital_month_of_counts_twice():
    found = cured(plus(MONTHLY, MONTHLY.sort("stays")[-1]), MONTHLY, **COUNTED)
    assert (found.level, found.seen[:5]) == ("doubt", "1 of ")
    weighted = COARSE.group_by(pl.all()).len("n").sort("n")
    assert cured(plus(weighted, weighted[-2:]), weighted, weight="n").seen.startswith("2 of ")


def test_only_the_records_that_the_study_uses_count():
    records = plus(COARSE, COARSE.filter(hospital="H03"))
    assert not finding(records, drop_clusters="H03")
    two = {"design": "two-sample", "group": "hospital", "control": "H01", "sizes": 50}
    assert not finding(records, **two, treated="H02", analysis="log-rank")
    assert finding(records, **two, treated="H03", analysis="log-rank")


def test_a_wide_table_is_judged_by_all_of_its_columns():
    wide = DAYS.with_columns(pl.lit(number).alias(f"x{number}") for number in range(20))
    assert finding(plus(wide, wide), **STUDY)
    sides = pl.concat([wide.with_columns(side=pl.lit(own)) for own in ("left", "right")])
    assert not finding(sides.sort("side"), **STUDY)


@pytest.mark.parametrize("name", ["csn", "ENC_ID", "visit_occurrence_id", "Account Number"])
def test_a_join_to_cultures(name):
    records, events = STAYS.rename({"ENC_ID": name}), STAYS["CULTURE_DT"].count()
    found = cured(joined(records), records, **STUDY)
    assert found.code == "repeated-stay-id"
    assert f"{events} of 2,000 stays have more than one row, with the same {name!r}" in found.seen
    assert f"{events} of the {2 * events} events" in found.seen
    assert "event rate is about 100% too high" in found.impact


@pytest.mark.parametrize("dropped", [["ENC_ID"], ["ENC_ID", "MRN"]])
def test_a_join_to_cultures_with_no_stay_id(dropped):
    records = STAYS.drop(dropped)
    assert cured(joined(records), records, **STUDY).code == "repeated-stay-id"


def test_a_join_with_an_id_that_does_not_say_what_it_is_of():
    records = STAYS.drop("MRN").rename({"ENC_ID": "id"})
    assert "the same 'id', 'ADM_DT' and" in cured(joined(records), records, **STUDY).seen


@pytest.mark.parametrize("name", ["id", "Fallnummer"])
def test_a_join_with_no_dates_and_an_id_of_any_name(name):
    right = COARSE.with_columns((pl.int_range(4000) * 7919 % 100_003).alias(name))
    later = right.filter(event=1).with_columns(pl.col("time") + 1)
    assert f"{len(later)} of 4,000 stays" in cured(plus(right, later), right).seen
    diagnoses = plus(right.with_columns(dx=1), right[::5].with_columns(dx=2))
    assert "800 of 4,000 stays" in cured(diagnoses, right).seen


def test_a_join_with_no_ids_and_no_times_of_day():
    found = cured(joined(DAYS), DAYS, **STUDY)
    events = DAYS["CULTURE_DT"].count()
    assert found.seen.startswith(f"{events} of the {2 * events} rows with an event repeat another")
    assert "about 100% too high" in found.impact
    days = (pl.coalesce("CULTURE_DT", "DISCH_DT") - pl.col("ADM_DT")).dt.total_days() + 1
    timed = DAYS.select(
        "AGE", hospital="HOSPNUM", time=days, event=pl.col("CULTURE_DT").is_not_null()
    )
    found = finding(connected(plus(timed, timed.filter("event")[::2])))
    assert found.code == "repeated-stay-id"
    assert "--and-where" not in found.cure  # It would merge different stays too.


def test_a_hospital_under_two_names():
    found = cured(
        plus(STAYS, STAYS.filter(HOSPNUM=103).with_columns(HOSPNUM=pl.lit(903, pl.Int64))),
        STAYS,
        **STUDY,
    )
    assert "'903' has just the same records as '103'" in found.seen


def test_a_flag_that_outlives_its_table_or_its_rule_loses_no_record():
    flag = advised(finding(connected(plus(COARSE, COARSE))).cure)
    assert planned(connected(COARSE), **flag).extract.records == len(COARSE)
    connection = connected(joined(STAYS))
    flag = advised(finding(connection, **STUDY, where="AGE >= 65").cure)
    assert planned(connection, **STUDY, **flag).extract.records == len(STAYS)


def test_a_flag_names_its_table_but_not_the_file():
    connection = connected(plus(COARSE, COARSE))
    connection.execute('CREATE SCHEMA "my mart"; CREATE TABLE "my mart".stays AS FROM baseline')
    cure = finding(connection, table="my mart.stays").cure
    assert "memory" not in cure
    assert planned(connection, table="my mart.stays", **advised(cure)).extract.records == 4000


def test_the_cure_keeps_the_first_event_and_the_study_s_other_rules():
    right = COARSE.with_columns(stay_id=pl.when(pl.col("time") != 2).then(pl.int_range(4000)))
    hit = right.filter(event=1).drop_nulls()
    later = pl.concat([hit.with_columns(pl.col("time") + 1), hit.with_columns(event=0)])
    study = {"where": "hospital <> 'H01' -- closed", "and_where": "hospital <> 'H02'"}
    assert "first event" in cured(plus(right, later), right, **study).cure


def test_no_row_stands_for_a_stay_with_two_outcomes():
    records = demo_records(2000, 8).with_row_index("csn")
    again = records[:50].with_columns(bacteremia_event=1 - pl.col("bacteremia_event"))
    cure = finding(connected(plus(records, again))).cure
    assert "ehrpower derive" in cure
    assert "--and-where" not in cure


def test_ids_that_rightly_repeat():
    number = pl.int_range(pl.len())
    for columns in (
        {"mrn": number // 3},
        {"hadm_id": number // 2, "icustay_id": number},
        {"stay_id": number.over("hospital")},
        {"visit_number": number % 7},
        {"account_id": pl.col("hospital")},
        {"id": number // 3},
        {"score": number * (1 - pl.col("event"))},
        {"csn": pl.lit(pl.Series(np.random.RandomState(1).randint(50_000, size=4000)))},
        {"csn": pl.when(number % 4 > 0).then(number).otherwise(0)},
    ):
        assert not finding(COARSE.with_columns(**columns)), columns


def test_hospitals_that_number_their_own_stays_in_one_cluster():
    own = {"stay_id": pl.int_range(pl.len()).over("hospital")}
    records = COARSE.with_columns(**own, region=pl.col("hospital").str.slice(-1).cast(int) % 8)
    assert not finding(records, cluster="region")


def test_a_row_for_each_ward_is_meant_unless_each_has_the_whole_stay():
    moved = STAYS.filter(UNIT="ICU").with_columns(UNIT=pl.lit("MED"))
    assert finding(plus(STAYS, moved), **STUDY).code == "repeated-stay-id"
    after = moved.with_columns(ADM_DT="DISCH_DT", CULTURE_DT=None).with_columns(
        pl.col("DISCH_DT") + pl.duration(days=2)
    )
    assert not finding(pl.concat([STAYS, after]), **STUDY)


def test_rows_that_the_study_knows_of():
    assert not finding(joined(STAYS), **STUDY, patient="ENC_ID")
    assert not finding(plus(STAYS, STAYS), **STUDY, patient="MRN", stays="first")


def test_a_sample_of_a_large_table_shows_the_same(monkeypatch):
    monkeypatch.setattr("ehrpower.screening.duplicates.scope.SAMPLE_ROWS", 1000)
    assert not finding(COARSE)
    assert not finding(DAYS, **STUDY)
    assert "'H03'" in cured(plus(COARSE, COARSE.filter(hospital="H03")), COARSE).seen
    april = BY_MONTH.filter(pl.col("month").dt.month() == 4)
    assert "2023-04" in cured(plus(BY_MONTH, april), BY_MONTH, **BINARY).seen
    again = plus(DAYS, DAYS.sample(100, seed=1))
    assert f"{2100 - again.n_unique()} of 2,100" in finding(again, **STUDY).seen
    assert "of 2,000 stays" in cured(joined(STAYS), STAYS, **STUDY).seen


def test_columns_that_depend_on_each_other_are_no_sign():
    day, stay = pl.col("ADM_DT"), (pl.col("DISCH_DT") - pl.col("ADM_DT")).dt.total_days()
    records = DAYS.drop("AGE").with_columns(
        los=stay,
        cost=stay * 1234.56,
        weekday=day.dt.weekday(),
        text=day.dt.strftime("%d/%m/%Y"),
        ward=pl.format("{}-{}", "HOSPNUM", "UNIT"),
    )
    assert records.n_unique() < len(records) - 20
    assert not finding(records, **STUDY)


def test_nor_are_the_even_counts_of_a_designed_table():
    number = pl.int_range(6000)
    records = pl.select(hospital=number % 20, died=(number % 601 == 0).cast(int))
    dated = records.with_columns(month=pl.date(2024, 1 + number // 1000, 1))
    balanced = pl.select(hospital=number % 20, died=(number < 600).cast(int))
    for own in (records, dated, balanced):
        assert not finding(own, type="binary", outcomes="died")


@pytest.mark.parametrize(
    ("name", "study"),
    [
        ("medpar.csv", {"cluster": "provnum", "time": "los", "event": "died"}),
        ("azpro.csv", {"type": "count", "outcomes": "los"}),
        ("awards.csv", {"cluster": "school_id", "type": "binary", "outcomes": "Bagrut_status"}),
        (
            "eicu_patient.csv.gz",
            {"type": "binary", "outcomes": "unitdischargestatus = 'Expired'", "missing": "drop"},
        ),
        (
            "ae_attendances.csv",
            {"cluster": "org_code", "outcomes": "breaches", "trials": "attendances"},
        ),
    ],
)
def test_the_public_data_has_no_copies(name, study):
    records = pl.read_csv(shared(f"data/{name}"), infer_schema_length=None, try_parse_dates=True)
    assert not finding(records, **study)


@settings(max_examples=30)
@given(st.integers(0, 2**31), st.floats(-4, 4), st.floats(0, 3), st.integers(50, 3000))
def test_poisson_counts_pass_and_their_doubles_do_not(seed, level, spread, kinds):
    random = np.random.RandomState(seed)
    copies = random.poisson(random.lognormal(level, spread, kinds))
    cells = pl.DataFrame({"copies": [1, *copies[copies > 0]]})
    assert not chance.multiples(cells, [])
    assert not chance.lacks_triples(cells["copies"])
    if len(cells) > 40:
        assert chance.multiples(cells * 2, []).copies == cells["copies"].sum()


def test_pairs_with_no_triples():
    assert chance.lacks_triples(pl.Series([1] * 3600 + [2] * 400))
    assert not chance.lacks_triples(pl.Series([1] * 3600 + [2] * 400 + [3] * 30))
