"""What each command says of a finding, and when."""

import json
from pathlib import Path

import pytest

from ehrpower.engine.runner import Runner
from tests.screening import slipped
from tests.support import query

STUDY = "--db extract.duckdb --study study.toml"
SLIP, CODE = f"{STUDY} --extract-months 2", "[months-differ]"
GRID = f"{STUDY} --vary extract_months=4,1"
LAST = "This answer is in doubt: months-differ.\n"
BACKTEST = f"backtest {STUDY} --date admission_date --period-months 1 --where 'age >= 18'"


@pytest.fixture(autouse=True)
def db(tmp_path):
    return slipped.write(tmp_path)


def has_results(db):
    return bool(query(db, "FROM duckdb_tables() WHERE schema_name = 'ehrpower'"))


@pytest.mark.parametrize(
    ("line", "told"),
    [
        (f"run {SLIP}", CODE),
        (f"solve effect {SLIP}", CODE),
        (f"run {GRID}", "At extract_months=1: "),
        (f"solve effect {GRID}", "At extract_months=1: "),
        (BACKTEST, "[where-unknown]"),
    ],
)
def test_a_finding_comes_before_any_work_or_with_strict_in_its_place(
    cli, db, monkeypatch, line, told
):
    def stop(*given, **more):
        raise KeyboardInterrupt

    monkeypatch.setattr(Runner, "__init__", stop)
    said = cli(line, code=130).err
    assert said.startswith("Warning: ") and said.count(told) == 1
    refused = cli(f"{line} --strict", code=2)
    assert refused.err.startswith("Error: ") and refused.err.count(told) == 1
    assert "Warning" not in refused.err and not refused.out and not has_results(db)


def test_a_run_gives_it_once_and_every_later_command_recalls_it(cli):
    done = cli(f"run {SLIP}")
    assert done.err.count(CODE) == 1 and done.out.endswith(LAST)
    shown = cli("show --db extract.duckdb")
    assert (shown.out, shown.err) == (done.out, done.err)
    clean = cli(f"run {STUDY} --strict")
    assert "doubt" not in clean.out + clean.err

    compared = cli("compare --db extract.duckdb")
    assert compared.out.endswith("Run 1 is in doubt: months-differ.\n") and CODE in compared.err
    listed = json.loads(cli("runs --db extract.duckdb --format json").out)
    assert [(own["doubts"], own["doubt_codes"]) for own in listed] == [
        (1, "months-differ"),
        (0, "none"),
    ]
    for line in ("export --replicate 1 --effect 0.3 --output rows.csv", "verify --repeat 1"):
        assert "1 is in doubt: months-differ." in cli(f"{line} --db extract.duckdb --run 1").err


def test_a_grid_gives_what_its_points_share_once(cli):
    done = cli(f"run {SLIP} --vary clusters=8,10 --format json")
    assert [own["findings"][0]["code"] for own in json.loads(done.out)] == ["months-differ"] * 2
    assert done.err.count(CODE) == 1 and "At " not in done.err
    assert done.err.endswith("All these answers are in doubt: months-differ.\n")


def test_a_note_reads_as_one_and_stops_nothing(cli):
    done = cli(f"check {STUDY} --strict --where", slipped.NOTED["where"])
    assert done.err.startswith("Note: ") and done.out.endswith("No problem stops a run.\n")


def test_check_ends_with_its_doubts_and_with_strict_says_each_once(cli):
    done = cli(f"check {SLIP}")
    assert done.out.endswith("would be in doubt: months-differ.\n") and CODE in done.err
    assert "No problem" not in done.out
    done = cli(f"check {SLIP} --strict --format json", code=2)
    found = json.loads(done.out)
    assert done.err.count(CODE) == 1 and CODE in found["problems"][0]
    assert CODE not in str(found["warnings"]) and found["findings"][0]["code"] == "months-differ"


def test_check_covers_every_point_of_a_grid(cli):
    said = cli(f"check {GRID} --vary seed=1,2 --strict", code=2).err
    assert said.count(CODE) == 1 and "At extract_months=1, seed=1 and 1 other point: " in said


def test_a_run_that_the_records_stop_says_only_that(cli):
    said = cli(f"run {SLIP} --covariates age --strict", code=2).err
    assert "missing" in said and CODE not in said


def test_following_the_refusal_keeps_what_the_file_acknowledges(cli):
    slipped.RIGHT.replace(acknowledge=slipped.OF_AGES, **slipped.AGES).save("ages.toml")
    line = "check --db extract.duckdb --study ages.toml --extract-months 2 --strict"
    assert "add --acknowledge months-differ" in cli(line, code=2).err
    assert "doubt" not in cli(f"{line} --acknowledge months-differ").out


def test_init_tells_them_too(cli):
    said = cli("init --db extract.duckdb --output drafted.toml --where 'age >= 18'").err
    assert said.count("[where-unknown]") == 1 and Path("drafted.toml").exists()
