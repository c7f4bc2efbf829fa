import re
import shutil
import sqlite3
import sys
from pathlib import Path
from types import SimpleNamespace

import polars as pl
import pytest

import ehrpower
from ehrpower import EhrpowerError, EhrpowerWarning, Study
from ehrpower.engine import run as engine
from ehrpower.planning import solve
from ehrpower.results.tallies import SCENARIO
from tests.results.runs import RUN, opening, stopping_after, tables
from tests.support import FIXTURES, query

SHOW = "show --db extract.duckdb"
RUNS = "SELECT status, replicates FROM ehrpower.runs ORDER BY run_id"
OWN = RUN.replace("cluster-t", "own.py:test") + " --replicates 2"
BINARY = {"type": "binary", "outcomes": "died", "effects": 0.5}


@pytest.fixture(autouse=True)
def own_path(monkeypatch):
    """Loading an analysis adds its folder."""
    monkeypatch.setattr(sys, "path", list(sys.path))


def test_a_stopped_and_then_extended_run_equals_an_unbroken_one(cli, small, monkeypatch):
    full = f"{RUN} --analysis own.py:test --date year"
    Path("own.py").write_text("def test(rows): return rows['y'].sum() % 10 / 100")
    unbroken = cli(f"{full} --replicates 10 --keep-weights --results unbroken.duckdb")
    with stopping_after(4):
        stopped = cli(f"{full} --replicates 7 --keep-weights --batch-size 4", code=130)
    assert "--resume" in stopped.err
    assert "after 4 of 7 replicates. To finish it" in cli(SHOW).err

    monkeypatch.delattr(engine, "find_drift")  # It is measured once.
    assert "run 1 after 4 replicates, and still keeping" in cli(f"{full} --resume").err
    assert query(small, RUNS) == [("complete", 7)]
    assert cli(f"{full} --resume --replicates 10").out == unbroken.out
    expected = tables("unbroken.duckdb")
    assert tables(small) == expected
    assert {name for name in expected if not expected[name]} == {
        "findings",
        "flow",
        "flow_months",
        "grid_points",
        "joint_power",
        "known_drift",
        "solutions",
        "solve_points",
        "study_rows",
    }
    assert query(small, "SELECT finished_at > started_at FROM ehrpower.runs") == [(True,)]


def test_the_outer_interval_is_never_stale(cli, small, no_draws, monkeypatch):
    def outer(plan, power, runner):
        if lost:
            raise EhrpowerError("A worker died.")
        ends = {"outer_low": 0.0, "outer_high": plan.study.replicates / 100}
        return [power.select(*SCENARIO, **ends)]

    monkeypatch.setattr(engine, "outer_intervals", outer)
    line, lost = f"{RUN} --outer-bootstraps 10 --resume", False
    state = "SELECT status, message, outer_high FROM ehrpower.runs, ehrpower.power"
    cli(f"{line} --replicates 2")
    assert query(small, state) == [("complete", None, 0.02)]
    lost = True
    cli(f"{line} --replicates 4", code=2)
    assert query(small, state) == [("failed", "A worker died.", None)]
    assert "after 4 of 4 replicates, before its last steps. To finish" in cli(SHOW).err
    lost = False
    cli(line)
    assert query(small, state) == [("complete", None, 0.04)]


def test_a_run_with_enough_replicates_loses_none(cli, small, no_draws):
    first = cli(f"{RUN} --replicates 4 --resume")
    assert "starting a new run" in first.err
    assert "new run" not in cli(SHOW).err
    before = query(small, "FROM ehrpower.runs")
    again = cli(f"{RUN} --replicates 2 --resume")
    assert "already has 4 replicates" in again.err
    assert (again.out, query(small, "FROM ehrpower.runs")) == (first.out, before)

    opening(cli, f"{RUN} --replicates 9 --resume")
    assert "keeps them all" in cli(f"{RUN} --replicates 3 --resume").err
    assert query(small, RUNS) == [("complete", 4)]


def test_a_resumed_run_takes_new_costs_even_with_nothing_left_to_run(small, no_draws):
    study = Study(**BINARY, analysis="cluster-t", replicates=2)
    ehrpower.run(small, study.replace(cluster_cost=5))
    before = tables(small)
    with pytest.warns(EhrpowerWarning, match="nothing was run"):
        again = ehrpower.run(small, study.replace(cluster_cost=7, replicates=1), resume=True)
    assert (again.study.cluster_cost, again.study.replicates) == (7, 2)
    assert tables(small) | {"runs": None} == before | {"runs": None}
    more = ehrpower.run(small, study.replace(cluster_cost=9, replicates=3), resume=True)
    assert (more.run_id, more.study.cluster_cost) == (1, 9)


@pytest.fixture(scope="module")
def runs_on_a_view(tmp_path_factory, small_extract):
    """Two runs of one study: one that was stopped at once, and one that is complete."""
    path = shutil.copy(small_extract, tmp_path_factory.mktemp("view") / "extract.duckdb")
    query(path, "CREATE OR REPLACE TABLE baseline AS SELECT *, stay // 2 % 2 AS half FROM baseline")
    query(path, "CREATE VIEW stays AS FROM baseline")
    study = Study(**BINARY, analysis="cluster-t", table="stays", date="half", replicates=1)
    with stopping_after(0), pytest.raises(KeyboardInterrupt):
        ehrpower.run(path, study)
    ehrpower.run(path, study)
    return path


@pytest.mark.parametrize(
    ("change", "flags", "said"),
    [
        ("CREATE OR REPLACE TABLE baseline AS FROM baseline ORDER BY stay DESC", "", "run 2 after"),
        ("UPDATE baseline SET died = 1 - died WHERE stay = 5", "", "new run.*records have changed"),
        ("UPDATE baseline SET half = 1 - half WHERE stay = 0", "", "new run.*records have changed"),
        ("SELECT 1", "--seed 1 --alpha 0.1", r"new run.*differs in --alpha, --seed\."),
        ("UPDATE ehrpower.runs SET sampler_version = 0", "", "new run.*with sampler 0"),
        ("UPDATE ehrpower.runs SET ehrpower_version = '0.0'", "", "new run.*ehrpower 0.0 "),
        ("DELETE FROM ehrpower.fits", "", "Continuing run 1 after"),
    ],
)
def test_only_the_latest_run_that_nothing_has_changed_for_is_continued(
    cli, runs_on_a_view, change, flags, said
):
    query(shutil.copy(runs_on_a_view, "extract.duckdb"), change)
    line = f"{RUN} --table stays --date half --replicates 2 --resume {flags}"
    assert re.search(said, opening(cli, line))


def test_weights_are_never_kept_for_only_the_later_replicates(cli, small):
    opening(cli, RUN)
    assert "Run 1 is not continued: it has no weights" in opening(
        cli, f"{RUN} --resume --keep-weights"
    )


def test_solves_and_earlier_formats_are_not_continued(cli, small, monkeypatch):
    query(small, (FIXTURES / "format_3.sql").read_text())
    assert "None is stored" in opening(cli, f"{RUN} --resume")
    query(small, "DROP SCHEMA ehrpower CASCADE")

    def search(measure, scale, target, alpha, replicates, expect):
        measure(scale.start, 1)
        return SimpleNamespace(anchor=scale.start, value=None)

    monkeypatch.setattr(solve, "search", search)
    opening(cli, f"{RUN.replace('run', 'solve effect')} --precision 0.01")
    shown = cli(SHOW).err
    assert "it cannot be continued" in shown
    assert "--precision changes nothing" in shown
    ((effect,),) = query(small, "SELECT study->>'$.effects[0]' FROM ehrpower.runs")
    assert "None is stored" in opening(cli, f"{RUN.replace('0.5', effect)} --resume")


def test_an_edited_analysis_is_a_changed_study(cli, small):
    Path("own.py").write_text("def test(rows): return 0.5")
    opening(cli, OWN)
    Path("own.py").write_text("def test(rows): return 0.01")
    assert "the code of own.py:test" in opening(cli, f"{OWN} --resume")


def test_an_analysis_that_answers_otherwise_is_not_mixed_in(cli, small):
    Path("own.py").write_text("def test(rows): return float(open('p.txt').read())")
    Path("p.txt").write_text("0.01")
    cli(f"{OWN} --replicates 2")
    Path("p.txt").unlink()
    assert "no longer gives the answers" in cli(f"{OWN} --replicates 3 --resume", code=2).err
    Path("p.txt").write_text("0.01")
    assert "Continuing run 1" in opening(cli, f"{OWN} --replicates 3 --resume")


def test_an_analysis_with_unseeded_random_numbers_is_continued(cli, small):
    Path("own.py").write_text(
        "import random\ndef test(rows): return random.SystemRandom().random()"
    )
    cli(f"{OWN} --replicates 2")
    assert "Continuing run 1" in opening(cli, f"{OWN} --replicates 3 --resume")


@pytest.mark.parametrize("ending", ["return 0.5", "raise ValueError('other') from None"])
def test_a_signal_that_an_analysis_hides_still_stops_the_run(cli, small, ending):
    Path("own.py").write_text(
        "import signal\ndef test(rows):\n try: signal.raise_signal(signal.SIGTERM)\n"
        f" except KeyboardInterrupt: pass\n {ending}"
    )
    assert "Stopped" in cli(f"{OWN} --replicates 2", code=130).err
    assert tables(small)["fits"] == []


def test_failures_that_stopped_a_run_are_not_carried_on(cli, small):
    Path("own.py").write_text("def test(rows): import not_installed_yet")
    cli(f"{OWN} --replicates 11", code=2)
    assert "--resume" not in cli(SHOW).err
    assert "every fit of your custom analysis failed" in opening(cli, f"{OWN} --resume")


def test_from_python(small):
    def run(held, **more):
        study = Study(**BINARY, analysis=lambda rows: held and 0.5, **more)
        return ehrpower.run(small, study, resume=True)

    with stopping_after(0), pytest.raises(KeyboardInterrupt):
        run(1, replicates=2)
    assert run(1).fits["run_id", "replicate"].rows() == [(1, 1), (1, 2)]
    for held, reason in ((2, "a value that it holds"), ((n for n in ()), "holds a generator")):
        with pytest.warns(EhrpowerWarning, match=reason) as caught:  # noqa: SIM117
            with stopping_after(0), pytest.raises(KeyboardInterrupt):
                run(held)
        assert caught[0].filename == __file__
    with pytest.raises(EhrpowerError, match="no run to resume"):
        ehrpower.run(pl.DataFrame(), resume=True)


def test_an_extended_run_replaces_its_published_rows(cli, small, no_draws):
    def published():
        with sqlite3.connect("w.db") as connection:
            counts = "SELECT r.replicates, p.replicates, (SELECT count(*) FROM ehrpower_fits)"
            return connection.execute(f"{counts} FROM ehrpower_runs r, ehrpower_power p").fetchall()

    publish = "publish --db extract.duckdb --to sqlite:///w.db"
    cli(f"{RUN} --replicates 2")
    cli(f"{publish} --fits")
    cli(f"{RUN} --replicates 3 --resume")
    assert "has the fits of only 2 of its 3 replicates" in cli(publish).err
    assert published() == [(3, 3, 2)]
    assert not cli(f"{publish} --fits").err
    assert published() == [(3, 3, 3)]
