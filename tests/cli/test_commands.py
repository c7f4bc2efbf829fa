import json
import logging
import os
import re
import signal
import sys
import threading
from pathlib import Path

import polars as pl
import pytest

from ehrpower import Study
from ehrpower.cli.output import progress_bar
from ehrpower.sources.demo import demo_records
from tests.support import query

RUN = "run --db extract.duckdb --replicates 30"


def test_the_table_shows_the_assumptions_then_the_stored_power(cli, db):
    out = cli(f"{RUN} --intervention-multiplier 2.5").out
    above, table, _joint, formula = out.split("Events prevented")
    for assumed in ("1,300 records", "13 by hospital", "hospital x ward_type", "intervention 2.5"):
        assert assumed in above
    stored = query(
        db,
        "SELECT printf('%.1f%% (%.1f-%.1f)', 100 * power, 100 * ci_low, 100 * ci_high) "
        "FROM ehrpower.power ORDER BY effect, outcome DESC",
    )
    assert re.findall(r"[\d.]+% \(.*?\)", table) == [cell for (cell,) in stored]
    assert "Failed fits: 0 of 240" in formula


@pytest.mark.parametrize("output", ["table", "json", "csv"])
def test_show_prints_what_run_did(cli, db, output):
    first = cli(f"{RUN} --format {output}").out
    second = cli(f"{RUN} --format {output} --effects 0.5").out
    assert cli(f"show --db extract.duckdb --format {output}").out == second
    assert cli(f"show --db extract.duckdb --format {output} --run 1").out == first


def test_json_and_csv_are_the_power_rows_alone(cli, db):
    done = cli(f"{RUN} --format json --effects 0.3,0")
    rows = json.loads(done.out)
    assert [row.pop("findings") for row in rows] == [[]] * len(rows)
    assert [(row["outcome"], row["effect"]) for row in rows[:2]] == [
        ("infection", 0.3),
        ("infection", 0),
    ]
    assert sorted(tuple(row.values()) for row in rows) == sorted(query(db, "FROM ehrpower.power"))
    assert pl.read_csv(cli("show --db extract.duckdb --format csv").out.encode()).to_dicts() == rows
    assert "13 by hospital" in done.err


def test_users_text_stays_text(cli, db):
    name = "=[bold]x[/]\x1b"
    line = f"{RUN} --time fall_time --event fall_event --outcome"
    out = cli(line, name).out
    assert "=[bold]x[/]" in out
    assert "\x1b" not in out
    assert ",'=[bold]" in cli("show --db extract.duckdb --format csv").out


def test_demo(cli):
    out = cli("demo here --replicates 10").out
    for fact in ("60,000 records", "55 by hospital", "553 events", "151 events", "276 events"):
        assert fact in out
    assert "baseline 3 x" in out
    assert "intervention 4.5 x" in out
    Path("here/study.toml").write_text("effects = [0.25]")
    assert "25%" in cli("demo here --replicates 2").out


def test_the_demo_has_the_papers_rates():
    days = demo_records()["discharge_time"].sum()
    assert [round(1000 * events / days, 1) for events in (553, 151, 276)] == [2.2, 0.6, 1.1]


def test_demo_never_overwrites(cli, db):
    assert "extract.duckdb exists and is not the demo's" in cli("demo .", code=2).err
    db.unlink()
    Path("study.toml").write_text("seed = 1")
    assert "study.toml exists and is not the demo's" in cli("demo .", code=2).err


def test_every_field_of_a_study_has_a_flag(cli, monkeypatch):
    monkeypatch.setattr("typer.rich_utils.MAX_WIDTH", 200)
    shown = re.sub(r"\x1b\[[\d;]*m", "", cli("run --help").out)
    flags = {
        f"--{name.replace('_', '-').replace('outcomes', 'outcome')} " for name in Study.model_fields
    }
    assert {flag for flag in flags if flag not in shown} == set()


def test_the_progress_bar_is_for_terminals_only(capsys, monkeypatch):
    for name in ("FORCE_COLOR", "TTY_COMPATIBLE"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("TERM", "xterm")
    for is_terminal in (False, True):
        monkeypatch.setattr(sys.stderr, "isatty", lambda answer=is_terminal: answer)
        with progress_bar() as progress:
            progress("Replicates", 20, 80)
        drawn = capsys.readouterr().err
        assert ("20/80" in drawn and "left" in drawn) if is_terminal else drawn == ""


def test_repeated_lists_and_conditions_add_up(cli, db, days):
    out = cli(
        f"{RUN} --covariates age --covariates sex --where age>30 --where 'age<50 OR age>60'"
    ).out
    kept = days.filter(pl.col("age") > 30, ~pl.col("age").is_between(50, 60))
    assert "covariates: age (linear), sex (factor)" in out
    assert f"{len(kept):,} records" in out


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_ctrl_c_in_a_query_is_no_crash(cli, db):
    # Slow but finite, since DuckDB looks for the signal only between its tasks.
    slow = "(SELECT max(hash(range)) FROM range(500000000)) > 0"
    query(db, f"CREATE VIEW slow AS FROM baseline WHERE {slow}")

    def press_once_it_reads(record):
        if record.args == ("extract/distinct_records",):
            threading.Timer(0.1, os.kill, (os.getpid(), signal.SIGINT)).start()

    log = logging.getLogger("ehrpower.sql")
    # A shell starts background jobs with Ctrl-C ignored.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    log.setLevel(logging.DEBUG)
    log.addFilter(press_once_it_reads)
    try:
        assert "Stopped" in cli(f"{RUN} --table slow --replicates 10000", code=130).err
    finally:
        log.removeFilter(press_once_it_reads)
        log.setLevel(logging.NOTSET)
        signal.signal(signal.SIGINT, handler)
