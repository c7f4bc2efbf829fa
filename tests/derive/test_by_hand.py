"""Small histories, worked out on paper."""

import json
import os
import subprocess
import sys
from datetime import date, datetime
from decimal import Decimal

import polars as pl
import pytest

import ehrpower
from tests.derive.raw import MRSA, STAYS, derived, stored, write
from tests.support import query, shared

TIMED = "mrsa_time", "mrsa_event", "mrsa_risk_end", "mrsa_competing"
WINDOW = MRSA | {"from_day": 3, "days_after_discharge": 2}
RULES = STAYS | {"died": "died", "data_end": date(2024, 3, 31)}
ENCOUNTERS = """
    csn,mrn,admit,discharge,died
    1,1,2024-03-01 23:00,2024-03-03 01:00,0
    2,2,2024-03-01 01:00,2024-03-02 23:00,0
    3,3,2024-03-01 10:00,2024-03-09 10:00,0
    4,4,2024-03-01 10:00,2024-03-09 10:00,0
    5,5,2024-03-01 10:00,2024-03-06 10:00,1
    6,6,2024-03-01 10:00,2024-03-04 10:00,0
    7,6,2024-03-05 15:00,2024-03-09 10:00,0
    8,8,2024-03-25 10:00,2024-03-30 10:00,0
    9,9,2024-03-25 10:00,,0"""
CULTURES = """
    csn,mrn,collected
    3,3,2024-03-03 00:01
    3,3,2024-03-05 09:00
    4,4,2024-03-02 23:59
    5,5,2024-03-04 09:00
    ,6,2024-03-05 09:00
    77,1,2024-03-06 00:01
    ,99,2024-03-05 09:00"""


def by_id(rows, *columns):
    return {csn: tuple(own) for csn, *own in rows["csn", *columns].rows()}


def counts(flow, part, key):
    return dict(flow.steps.filter(part=part)["step", key].rows())


def test_a_window_from_day_3_to_2_days_after_discharge(tmp_path):
    outcomes = [WINDOW, WINDOW | {"name": "n", "type": "count"}]
    outcomes.append(WINDOW | {"name": "had", "type": "binary", "prior_positive": "keep"})
    rows, flow = derived(
        tmp_path, RULES | {"outcomes": outcomes}, encounters=ENCOUNTERS, cultures=CULTURES
    )
    assert by_id(rows, *TIMED, "n", "n_exposure", "had") == {
        1: (3, 0, 3, 0, 0, 3, 0),  # Discharged on day 3. Its culture is a day too late.
        3: (1, 1, 9, 0, 2, 9, 1),  # The window's first minute.
        4: (0, 0, 0, 0, 0, 9, 0),  # Positive on day 2, which only the first outcome minds.
        5: (2, 1, 4, 1, 1, 4, 1),  # The dead are not followed.
        6: (3, 1, 3, 0, 1, 3, 1),  # Its culture came before that day's readmission,
        7: (0, 0, 0, 0, 0, 5, 0),  # which is then positive from its first day.
        8: (5, 0, 5, 0, 0, 5, None),  # The data end a day early.
    }
    of_mrsa = flow.steps.filter(outcome="mrsa")
    assert of_mrsa.filter(part="events")["events"].to_list() == [7, 7, 7, 6, 5, 5, 4, 4]
    assert of_mrsa.filter(part="outcome")["stays"].to_list() == [8, 7, 5, 3]
    assert counts(flow, "stays", "stays")["are discharged by the end of the data"] == 8
    assert flow.months.rows() == [(None, date(2024, 3, 1), 7, 10)]


def test_readmission_and_death(tmp_path):
    within = {"days_after_discharge": 4}
    outcomes = [
        {"name": "back", "ending": "readmission", **within},
        {"name": "flag", "ending": "readmission", "type": "binary", **within},
        {"name": "dead", "ending": "death", "type": "binary", "days_after_discharge": 7},
    ]
    rules = RULES | {"deaths": "deaths", "death_time": "day", "outcomes": outcomes}
    deaths = "mrn,day\n3,2024-03-11\n6,2024-03-11"
    rows, _ = derived(tmp_path, rules, encounters=ENCOUNTERS, deaths=deaths)
    found = by_id(rows, *(own.replace("mrsa", "back") for own in TIMED), "flag", "dead")
    assert found[1] == (5, 0, 5, 0, 0, 0)
    assert found[3] == (3, 0, 3, 1, 0, 1)
    assert found[5] == (0, 0, 0, 0, None, 1)
    assert found[6] == (2, 1, 5, 0, 1, 1)  # A readmission does not hide the death.
    assert found[8] == (2, 0, 2, 0, None, None)  # Too near the end to be free of either.


def test_transfers_encounters_and_overlaps(tmp_path):
    encounters = """
        csn,mrn,site,unit,admit,discharge,home
        1,1,A,icu,2024-03-03 10:00,2024-03-05 10:00,no
        1,1,A,ward,2024-03-01 10:00,2024-03-03 10:00,no
        2,1,A,rehab,2024-03-05 16:00,2024-03-09 10:00,yes
        3,1,B,scan,2024-03-06 10:00,2024-03-06 12:00,no
        4,1,C,ward,2024-03-08 10:00,2024-03-12 10:00,yes"""
    rules = STAYS | {"transfer_time": "admit", "merge_within_hours": 6, "from_last_row": "home"}
    rules |= {"hospitals": "sites", "hospitals_key": "code", "outcomes": [MRSA]}
    cultures, sites = "csn,collected\n3,2024-03-06 11:00", "code,beds,unit\nA,100,x\nB,50,y"
    with pytest.warns(ehrpower.EhrpowerWarning) as given:
        rows, flow = derived(tmp_path, rules, encounters=encounters, cultures=cultures, sites=sites)
    assert by_id(rows, "unit", "home", "beds", "unit_raw", "discharge_date", *TIMED[:3]) == {
        1: ("ward", "yes", 100, "x", datetime(2024, 3, 8, 10), 6, 1, 8),
        4: ("ward", "yes", None, None, datetime(2024, 3, 12, 10), 5, 0, 5),
    }
    assert list(counts(flow, "stays", "stays").values())[2:6] == [5, 4, 3, 2]
    unlisted = "stays whose hospital is not in the table of hospitals"
    assert counts(flow, "detail", "stays")[unlisted] == 1
    assert "Left out 1 stay inside another, and ended 1 where" in str([*map(str, given)])


def test_an_id_wins_over_the_time_unless_it_is_unknown(tmp_path):
    cultures = (
        "csn,mrn,collected\n6,6,2024-03-08 09:00\n77,3,2024-03-10 09:00\n1,4,2024-03-04 09:00"
    )
    ways = {"a": {}, "b": {"match": "time"}, "c": {"unknown_ids": "unmatched"}}
    outcomes = [WINDOW | {"name": name} | own for name, own in ways.items()]
    rows, _ = derived(
        tmp_path, RULES | {"outcomes": outcomes}, encounters=ENCOUNTERS, cultures=cultures
    )
    had = [rows.filter(pl.col(f"{name}_event") == 1)["csn"].to_list() for name in ways]
    assert had == [[3], [3, 4, 7], []]


@pytest.mark.parametrize("mrn", [["00003", " 5"], [3.0, 5.0], [Decimal(3), Decimal(5)]])
def test_ids_match_across_types(tmp_path, mrn):
    cultures = pl.DataFrame({"who": mrn, "collected": date(2024, 3, 4)})
    rules = RULES | {"outcomes": [WINDOW | {"patient_id": "who"}]}
    rows, _ = derived(tmp_path, rules, encounters=ENCOUNTERS, cultures=cultures)
    assert rows.filter(mrsa_event=1)["csn", "mrsa_time"].rows() == [(3, 2), (5, 2)]


@pytest.mark.parametrize(("mrn", "blank"), [("3", "NULL"), ("3", " n/a"), (3.0, float("nan"))])
def test_a_word_for_no_id_is_no_patient(tmp_path, mrn, blank):
    """As one patient, the second stay would be the first's readmission."""
    days = [date(2024, 3, day) for day in (1, 5, 9)]
    encounters = pl.DataFrame(
        {"csn": [1, 2, 3], "mrn": [blank, blank, mrn], "site": "NA"}
        | {"admit": days, "discharge": days}
    )
    back = {"name": "back", "ending": "readmission", "days_after_discharge": 7}
    rules = STAYS | {"data_end": date(2024, 3, 31), "outcomes": [back]}
    with pytest.warns(ehrpower.EhrpowerWarning) as given:
        rows, _ = derived(tmp_path, rules, encounters=encounters)
    assert by_id(rows, "back_time", "back_event") == {3: (8, 0)}
    assert "Left out 2 rows with no id" in str([*map(str, given)])


def test_columns_with_no_value_may_be_text(tmp_path):
    rules = RULES | {"died": "dead", "death_time": "dead", "outcomes": [WINDOW]}
    encounters = "csn,mrn,admit,discharge,dead\n1,1,2024-03-01,2024-03-05,"
    with pytest.warns(ehrpower.EhrpowerWarning) as given:
        rows, _ = derived(tmp_path, rules, encounters=encounters, cultures="csn,mrn,collected")
    assert by_id(rows, *TIMED) == {1: (5, 0, 5, 0)}
    for text in ("No stay has mrsa", "No stay meets derive.died", "death_time is empty"):
        assert text in str([*map(str, given)])


def test_events_that_have_only_clinics_ids_go_by_time(tmp_path):
    cultures = "csn,mrn,collected\n77,3,2024-03-10 09:00\n,4,2024-03-04 09:00"
    rules = RULES | {"outcomes": [WINDOW]}
    with pytest.warns(ehrpower.EhrpowerWarning, match="by patient and time alone"):
        rows, _ = derived(tmp_path, rules, encounters=ENCOUNTERS, cultures=cultures)
    assert rows.filter(mrsa_event=1)["csn", "mrsa_time"].rows() == [(3, 8), (4, 2)]


def test_dates_among_the_times_of_a_window_in_hours(tmp_path):
    cultures = CULTURES.replace("03-04 09:00", "03-04 00:00")
    rules = RULES | {"outcomes": [MRSA | {"from_hour": 48}]}
    with pytest.warns(ehrpower.EhrpowerWarning, match="14% of the times in 'collected'"):
        derived(tmp_path, rules, encounters=ENCOUNTERS, cultures=cultures)


def test_the_flow_gives_each_window_and_names_no_key(tmp_path):
    outcomes = [
        WINDOW | {"where": "mrn > 0", "look_back_days": 30},
        MRSA | {"name": "h", "from_hour": 48, "until_hour": 96},
        {"name": "back", "type": "binary", "ending": "readmission", "days_after_discharge": 4},
    ]
    rules = RULES | {"where": "csn > 0", "eligible": "csn > 0", "outcomes": outcomes}
    _, flow = derived(tmp_path, rules, encounters=ENCOUNTERS, cultures=CULTURES)
    assert not flow.steps["step"].str.contains(r"derive|_|its where").any()
    assert flow.steps.filter(part="outcome")["step"].to_list() == [
        "eligible stays",
        "last until hospital day 3",
        "have no event before the window, from 30 days before admission",
        "of these, have an event from day 3 to 2 days after discharge",
        "eligible stays",
        "last more than 48 hours",
        "have no event before the window",
        "of these, have an event from hour 48 to discharge, and by hour 96",
        "eligible stays",
        "are discharged alive",
        "have a window that closes by the end of the data",
        "of these, are readmitted within 4 days of discharge",
    ]


def test_daylight_saving_whatever_the_machines_zone(tmp_path):
    """New York's 10 March 2024 had 23 hours. The culture is at 23:30 on the 11th there."""
    hours = MRSA | {"name": "h", "from_hour": 48}
    db, study = write(
        tmp_path,
        STAYS | {"time_zone": "America/New_York", "outcomes": [MRSA, hours]},
        encounters="csn,mrn,admit,discharge\n1,1,2024-03-08 22:30,2024-03-12 23:30",
        cultures="mrn,collected\n1,2024-03-12T03:30:00Z",
    )
    command = [sys.executable, "-m", "ehrpower", "derive", "--db", db, "--study", study]
    subprocess.run(command, env=os.environ | {"TZ": "Asia/Tokyo"}, check=True)
    found = stored(db)[0]["mrsa_time", "h_time", "h_risk_end", "admission_date"]
    assert found.rows() == [(4, 1, 2, datetime(2024, 3, 8, 22, 30))]


def test_the_plainest_rules_lead_to_a_run(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("ehrpower.sources.raw_demo.PATIENTS", 600)
    cli("demo --raw .")
    for name in ("encounters", "cultures"):
        cli(f"load {name}.csv --db x.duckdb --table {name}")
    query("x.duckdb", "DELETE FROM encounters WHERE unit_time > admit_time")
    (tmp_path / "plain.toml").write_text("""
        [derive]
        stays = "encounters"
        stay_id = "csn"
        patient_id = "mrn"
        admitted = "admit_time"
        discharged = "discharge_time"

        [[derive.outcomes]]
        name = "mrsa"
        events = "cultures"
        time = "collected"
        where = "organism = 'MRSA'"
        from_day = 3
        days_after_discharge = 2

        [[derive.outcomes]]
        name = "cultures"
        type = "count"
        events = "cultures"
        time = "collected"
        from_day = 5""")
    files = "--db x.duckdb --study plain.toml"
    done = cli(f"derive {files} --format json")
    assert json.loads(done.out)["records"] == len(stored(tmp_path / "x.duckdb")[0])
    assert "'discharge_time' carries over as 'discharge_time_raw'" in done.err
    assert "do not say who died" in done.err
    runs = [line.split("ehrpower ")[1] for line in done.err.splitlines() if "ehrpower run" in line]
    assert runs[0] == f"run {files} --patient mrn"
    assert len(runs) == 2
    for line in runs:
        assert "Power" in cli(f"{line} --replicates 2 --analysis cluster-t").out
    assert ehrpower.read_study("plain.toml") == ehrpower.Study()


def test_the_public_omop_tables(cli, tmp_path):
    folder = shared("data/omop")
    for name in ("VISIT_OCCURRENCE", "MEASUREMENT", "DEATH"):
        cli(f"load {folder / name}.csv --db ehr.duckdb --table {name.lower()}")
    hemoglobin = {"name": "hb", "events": "measurement", "time": "measurement_date"}
    rules = {
        "stays": "visit_occurrence",
        "where": "visit_concept_id = 9201",
        "stay_id": "visit_occurrence_id",
        "patient_id": "person_id",
        "admitted": "visit_start_date",
        "discharged": "visit_end_date",
        "hospital": "provider_id",
        "deaths": "death",
        "death_time": "death_date",
        "outcomes": [hemoglobin | {"where": "measurement_concept_id = 3000963", "match": "time"}],
    }
    rows, flow = derived(tmp_path, rules)
    assert flow.steps["stays"][:2].to_list() == [1791, 13]
    cli(f"omop {folder} --db o.duckdb --outcome hb=3000963 --no-descendants --hospital provider_id")
    theirs, their_flow = stored(tmp_path / "o.duckdb")
    columns = "visit_occurrence_id", "hb_event"
    ours = rows.select(*columns, pl.col("hb_time") - 1).sort(columns)
    assert ours.rows() == theirs[*columns, "hb_time"].rows()
    assert their_flow.months.equals(flow.months)
