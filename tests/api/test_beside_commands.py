"""`load`, `check` and `solve` give what their commands do."""

import json
import pickle
import re
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

import ehrpower
from ehrpower import EhrpowerWarning, Study
from tests.support import query

EXPORT = "Stays\nid;day;dose;ward\n1;03/04/20;1,234;1.1\n2;05/06/20;-99;1.10\n"


def test_load(cli, caplog):
    Path("stays.txt").write_text(EXPORT)
    flags = "--text ward --date-order dmy --decimal comma --missing-values -99 --skip-lines 1"
    told = cli(f"load stays.txt --db theirs.duckdb {flags}").err
    caplog.clear()
    with pytest.warns(EhrpowerWarning) as warned:
        db = ehrpower.load(
            Path().glob("*.txt"),
            "ours.duckdb",
            text="ward",
            date_order="dmy",
            decimal="comma",
            missing_values=[-99],
            skip_lines=1,
        )
    warned = [own for own in warned if own.category is EhrpowerWarning]
    assert db == Path("ours.duckdb")
    assert query(db, "FROM baseline") == query("theirs.duckdb", "FROM baseline")
    assert query(db, "SELECT dose, ward FROM baseline") == [(1.234, "1.1"), (None, "1.10")]
    assert caplog.messages
    assert told.splitlines() == caplog.messages + [f"Warning: {own.message}" for own in warned]
    assert {own.filename for own in warned} == {__file__}


def test_load_from_a_url(tmp_path):
    with closing(sqlite3.connect(tmp_path / "ehr.db")) as connection:
        connection.execute("CREATE TABLE stays AS SELECT 7 AS age")
    url = f"sqlite:///{tmp_path / 'ehr.db'}"
    db = ehrpower.load(url, tmp_path / "x.duckdb", table="icu", source_table="stays")
    assert query(db, "FROM icu") == [(7,)]


def test_check(cli, dates):
    dates.write_parquet("dates.parquet")
    db = ehrpower.load("dates.parquet", "x.duckdb")
    flags = "--outcome infection --date admission_date --design parallel --replicates 4"
    printed = json.loads(cli(f"check --db x.duckdb {flags} --format json").out)
    study = Study(outcomes="infection", date="admission_date", design="parallel", replicates=4)
    found = ehrpower.check(db, study)

    assert (found.problems, list(found.warnings)) == ((), printed["warnings"])
    assert found.outcomes.to_dicts() == printed["outcomes"]
    assert found.by_cluster.to_dicts() == printed["by_cluster"]
    assert found.formula.to_dicts() == printed["formula"] != []
    (drift,) = printed["drift"]
    assert dict(found.placebo["analysis", "rate"].rows()) == drift.pop("placebo")
    assert set(found.placebo["replicates"]) == {drift.pop("placebo_replicates")}
    assert found.drift.to_dicts() == [drift]
    assert f"in 13 clusters.\nTrial: {printed['trial']}.\nNo problem" in repr(found)
    assert "jackknife" in repr(found)


def test_check_returns_the_problems(cli, db):
    line = "check --db extract.duckdb --cluster site --design paralel --format json"
    printed = json.loads(cli(line, code=2).out)
    found = ehrpower.check(db, Study(cluster="site", design="paralel"))
    with_keywords = [re.sub(r"--(\w+)", r"\1=", own) for own in printed["problems"]]
    assert list(found.problems) == with_keywords
    assert len(found.problems) == repr(found).count("Problem: ") == 2
    assert found.drift.is_empty()
    assert found.by_cluster.schema == ehrpower.check(db).by_cluster.schema


def test_pickled_findings_name_their_classes_as_the_releases_do(days):
    """Otherwise those that a notebook cached with the release would no longer open."""
    found = ehrpower.check(days)
    pickled = pickle.dumps(found, protocol=0)
    named = re.findall(rb"c(ehrpower\S*)\n(\w+)", pickled)
    assert named == [
        (b"ehrpower.api.findings", b"Findings"),
        (b"ehrpower.extract.profiling", b"Profile"),
    ]
    assert repr(pickle.loads(pickled)) == repr(found)


def test_names_stay_text_in_a_notebook(days):
    outcome = ehrpower.Outcome(name="<script>", time="fall_time", event="fall_event")
    for study in (Study(outcomes=outcome), Study(cluster='"<script>"')):
        page = ehrpower.check(days, study)._repr_html_()
        assert "&lt;script&gt;" in page
        assert "<script" not in page


def test_solve(cli, db):
    flags = "--analysis cluster-t --replicates 20 --power 0.7 --format json"
    printed = json.loads(cli(f"solve effect --db extract.duckdb {flags}").out)
    with pytest.warns(EhrpowerWarning, match="the first outcome"):
        found = ehrpower.solve(
            db, Study(analysis="cluster-t", replicates=20), quantity="effect", power=0.7, label="A"
        )
    assert found.value
    assert (found.value, found.low, found.high) == tuple(map(printed.get, ("value", "low", "high")))
    assert found.points["power"].to_list() == [own["power"] for own in printed["points"]]
    assert len(found.fits) == found.power["replicates"].item()
    assert query(db, "SELECT label FROM ehrpower.runs ORDER BY run_id") == [(None,), ("A",)]
