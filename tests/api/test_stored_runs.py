"""`runs`, `compare`, `label`, `publish` and `read_run` give what the commands do."""

import json
import shutil
import sqlite3
from contextlib import closing

import duckdb
import pytest

import ehrpower
from ehrpower import EhrpowerError, Study
from tests.support import FIXTURES, query

QUICK = Study(replicates=4, effects=[0, 0.5], outcomes="infection", analysis="cluster-t")


@pytest.fixture(scope="module")
def made(loaded, tmp_path_factory):
    """A run, a grid of two, and a solve."""
    path = shutil.copy(loaded / "days", tmp_path_factory.mktemp("runs") / "made.duckdb")
    ehrpower.run(path, QUICK, label="<b>--steps</b>")
    ehrpower.run(path, QUICK.replace(design="parallel", vary={"clusters": [8, 20]}))
    ehrpower.solve(path, QUICK.replace(replicates=20), quantity="effect", power=0.6)
    return path


@pytest.fixture
def stored(made, tmp_path):
    return shutil.copy(made, tmp_path / "x.duckdb")


def test_runs(cli, stored):
    printed = json.loads(cli("runs --db x.duckdb --format json").out)
    listed = ehrpower.runs(stored)
    times = listed["started_at"].dt.strftime("%Y-%m-%dT%H:%M:%SZ")
    assert listed.with_columns(times).to_dicts() == printed
    assert listed["trial_clusters"].to_list() == [13, 8, 20, 13]
    assert listed["quantity"].to_list() == [None, None, None, "effect"]


def test_a_list_of_runs_has_its_types_in_any_format(stored, tmp_path):
    query(tmp_path / "old.duckdb", (FIXTURES / "format_1.sql").read_text())
    assert ehrpower.runs(tmp_path / "old.duckdb").schema == ehrpower.runs(stored).schema


def test_compare(cli, stored):
    printed = json.loads(cli("compare --db x.duckdb --format json").out)
    found = ehrpower.compare(stored)
    assert [row.pop("findings") for row in printed] == [[]] * len(printed)
    assert found.power.to_dicts() == printed
    assert set(found.power["run_id"]) == {1, 2, 3}  # A solve has no curve.
    assert "For infection in run 4" in repr(found)

    found = ehrpower.compare(stored, ["<b>--steps</b>", "2-3"])
    values = found.differences.filter(setting="clusters")
    assert values["run_id", "value"].rows() == [(1, "13"), (2, "8"), (3, "20")]
    assert "Settings that differ" in repr(found)
    assert "&lt;b&gt;--steps" in found._repr_html_()
    assert ehrpower.compare(stored, range(3, 1, -1)).power["run_id"].to_list() == [3, 3, 2, 2]


def test_results_of_frames_are_compared_in_their_order(days, stored):
    first = ehrpower.run(days, QUICK)
    second = ehrpower.run(days.head(900), QUICK.replace(seed=1))
    found = ehrpower.compare([first, second, first, ehrpower.read_run(stored, grid=1)])
    assert found.power["run_id"].to_list() == [1, 1, 2, 2, 3, 3, 4, 4]
    assert found.power.filter(run_id=2)["power"].equals(second.power["power"])
    assert "did not all use the same records" in found.warnings[0]


def test_a_grid_is_read_whole(stored):
    grid = ehrpower.read_run(stored, grid=1)
    assert isinstance(grid, ehrpower.Grid)
    assert grid.fits["clusters"].to_list() == [8] * 8 + [20] * 8
    assert grid.results[1].power.equals(ehrpower.read_run(stored, 3).power)


def test_label(stored):
    ehrpower.label(stored, "last")
    ehrpower.label(stored, " two  arms ", run=2)
    ehrpower.label(stored, "", "<b>--steps</b>")
    labels = query(stored, "SELECT label FROM ehrpower.runs WHERE run_id <> 3 ORDER BY run_id")
    assert labels == [(None,), ("two arms",), ("last",)]


def test_publish(cli, stored):
    def copied(name):
        with closing(sqlite3.connect(name)) as connection:
            return list(connection.iterdump())

    cli("publish --db x.duckdb --to sqlite:///theirs.db --run 1,3 --fits")
    counts = ehrpower.publish(stored, "sqlite:///ours.db", run=[1, 3], fits=True)
    assert (counts["ehrpower_runs"], counts["ehrpower_fits"]) == (2, 16)
    assert copied("ours.db") == copied("theirs.db")
    assert ehrpower.publish(stored, "sqlite:///ours.db", all=True)["ehrpower_runs"] == 4
    with pytest.raises(EhrpowerError) as refused:
        ehrpower.publish(stored, "nosuchdb://me:hunter2@dwh/ehr")
    assert "hunter2" not in str(refused.value)


def test_a_connection_does_for_the_path_and_is_left_as_it_was(stored):
    expected = ehrpower.compare(stored).power
    with duckdb.connect() as connection:
        connection.execute(f"ATTACH '{stored}' AS other; USE other")
        assert ehrpower.compare(connection).power.equals(expected)
        ehrpower.label(connection, "first", 1)
        assert ehrpower.read_run(connection, "first").run_id == 1
        assert connection.sql("SELECT current_schema()").fetchall() == [("main",)]
    with duckdb.connect(stored, read_only=True) as connection:
        assert ehrpower.runs(connection)["label"][0] == "first"
        with pytest.raises(EhrpowerError, match="read-only"):
            ehrpower.label(connection, "again")
    with pytest.raises(EhrpowerError, match="closed"):
        ehrpower.runs(connection)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda db: ehrpower.runs(db.with_name("absent.duckdb")), "is not there"),
        (lambda db: ehrpower.runs(duckdb.connect()), "No run is stored"),
        (lambda db: ehrpower.runs(duckdb.sql("SELECT 1")), "or a connection to it"),
        (lambda db: ehrpower.compare(db, 2), "There is only"),
        (lambda db: ehrpower.compare(db, []), "empty list"),
        (lambda db: ehrpower.compare(db, [1, 9]), "There is no run 9"),
        (lambda db: ehrpower.compare(db, [1, 2.0]), "A run cannot be a float"),
        (lambda db: ehrpower.compare([]), "no run to compare"),
        (lambda db: ehrpower.compare([1, 2]), "what `run` or `solve` returned"),
        (lambda db: ehrpower.compare(*[ehrpower.read_run(db)] * 2), "in one list"),
        (lambda db: ehrpower.label(db, "12"), "a run's number"),
        (lambda db: ehrpower.label(db, 2, "two"), "text cannot be an int"),
        (lambda db: ehrpower.publish(db, "sqlite://", run=1, all=True), "Keep one"),
        (lambda db: ehrpower.read_run(db, grid=2), "There is no grid 2"),
        (lambda db: ehrpower.read_run(db, 1, grid=1), "Keep one"),
    ],
)
def test_refusals(made, call, message):
    with pytest.raises(EhrpowerError, match=message):
        call(made)
