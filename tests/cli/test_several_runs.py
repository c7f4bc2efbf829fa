import json
import sqlite3
from contextlib import closing
from pathlib import Path

import ehrpower
from tests.support import FIXTURES, query

DB = "--db extract.duckdb"
RUN = f"run {DB} --replicates 4 --analysis cluster-t --outcome fall"


def test_runs_are_listed_labelled_and_compared(cli, db):
    cli(f"{RUN} --effects 0,0.5 --label", "a, [b]")
    cli(f"{RUN} --effects 0.5,0.7 --design parallel")
    cli(f"{RUN} --effects 0.5 --where 'age > 30' --label other")
    cli(f"label wide {DB} --run 2")
    listed = json.loads(cli(f"runs {DB} --format json").out)
    assert [(own["label"], own["design"]) for own in listed] == [
        ("a, [b]", "baseline"),
        ("wide", "parallel"),
        ("other", "baseline"),
    ]
    assert "a, [b]" in cli(f"runs {DB}").out

    done = cli(f"compare {DB} --run wide --run", "a, [b]")
    lines = [" ".join(line.split()) for line in done.out.splitlines()]
    assert (
        "Outcome Run 0% (hazard ratio 1.00) 50% (hazard ratio 0.50) 70% (hazard ratio 0.30)"
        in lines
    )
    assert lines[3].startswith("fall wide not run")
    assert "design parallel baseline" in lines
    assert "same records" not in done.err

    done = cli(f"compare {DB} --format json")
    stored = (
        "SELECT run_id, label, effect, power FROM ehrpower.power JOIN ehrpower.runs USING (run_id)"
    )
    rows = [
        (own["run_id"], own["label"], own["effect"], own["power"]) for own in json.loads(done.out)
    ]
    assert sorted(rows) == sorted(query(db, stored))
    assert "did not all use the same records" in done.err
    assert "a --run of its own" in cli(f"compare {DB} --run", "a, [b],wide", code=2).err

    query(db, "UPDATE ehrpower.runs SET status = 'interrupted' WHERE run_id = 1")
    done = cli(f"publish {DB} --to sqlite:///out.db --run 1 --run wide")
    assert "Run 1 was copied with the status interrupted" in done.err
    with closing(sqlite3.connect("out.db")) as warehouse:
        labels = warehouse.execute("SELECT label FROM ehrpower_runs ORDER BY run_id").fetchall()
    assert labels == [("a, [b]",), ("wide",)]

    result = ehrpower.read_run(db, "wide")
    shown = json.loads(cli(f"show {DB} --run 2 --format json").out)
    assert result.power.to_dicts() == [
        {key: own[key] for key in result.power.columns} for own in shown
    ]
    assert len(result.fits) == 8


def test_a_label_means_its_latest_run_and_survives_resuming(cli, db):
    cli(f"{RUN} --label same")
    cli(f"{RUN} --label same --seed 3")
    cli(f"{RUN} --seed 3 --replicates 5 --resume")
    assert "5, seed 3 (run 2)" in cli(f"show {DB} --run same").out
    cli(f"label '' {DB}")
    assert "(run 1)" in cli(f"show {DB} --run same").out
    for line, message in {
        "show --run sane": "Did you mean 'same'?",
        "show --run 1-2": "takes one --run",
        "compare --run 2-1": "There is no run 2-1",
        "compare --run 1,same": "only same (run 1) to compare",
        "label 12": "taken for a run's number",
        f"run --label {'x' * 81}": "up to 80",
    }.items():
        assert message in cli(f"{line} {DB}", code=2).err
    assert "not there" in cli("label x --db missing.duckdb", code=2).err
    assert not Path("missing.duckdb").exists()


def test_a_run_in_an_older_format_can_be_labelled(cli):
    query("old.duckdb", (FIXTURES / "format_3.sql").read_text())
    before = cli("show --db old.duckdb --format json").out
    cli("label early --db old.duckdb")
    assert cli("show --db old.duckdb --run early --format json").out == before
