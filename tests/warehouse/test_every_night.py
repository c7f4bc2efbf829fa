"""The manual's nightly job, as it is written there, against a real PostgreSQL server."""

import os
import re
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest

import ehrpower
from tests.postgres import PASSWORD
from tests.support import ROOT, query

PAGE = (ROOT / "docs/how-to/run-studies-every-night.md").read_text(encoding="utf-8")


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)


@pytest.fixture
def script(cli, postgres, monkeypatch):
    cli("demo --raw raw")
    postgres.sql("CREATE SCHEMA raw; CREATE SCHEMA trials")
    for table, times in (
        ("encounters", "unit_time admit_time discharge_time"),
        ("cultures", "collected"),
    ):
        postgres.put(f"raw.{table}", pl.read_csv(f"raw/{table}.csv"))
        for column in times.split():
            postgres.sql(
                f"ALTER TABLE raw.{table} ALTER {column} TYPE timestamp USING {column}::timestamp"
            )
    few = 'replicates = 4\nanalysis = "cluster-t"'
    Path("study.toml").write_text(blocks("toml")[0].replace("replicates = 1000", few))
    monkeypatch.setenv("EHRPOWER_PASSWORD", PASSWORD)
    return blocks("sh")[0].replace("postgresql://ehrpower@dwh/ehr", postgres.url(None))


def night(script):
    program = f'ehrpower() {{ "{sys.executable}" -m ehrpower "$@"; }}\n'
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    return subprocess.run(
        ["sh", "-c", program + script], capture_output=True, text=True, env=environment
    )


def test_an_analyst_inserts_rows_and_finds_the_answers(cli, postgres, script, monkeypatch):
    create, insert, morning, doubts = blocks("sql")
    postgres.sql(create + insert)
    done = night(script)
    assert done.returncode == 0, done.stderr
    assert re.findall(r"(?m)^(?:Warning: )?Row (\d \w+)", done.stderr) == [
        "1 ran",
        "2 ran",
        "3 failed",
    ]
    assert not re.search("\x1b|\r|s3cret", done.stdout + done.stderr)
    assert b"s3cret" not in Path("results.duckdb").read_bytes()
    answers = postgres.sql(morning)
    assert [own[:4] for own in answers] == [
        *((1, "complete", 16, effect) for effect in (0.2, 0.3)),
        *((2, "complete", 20, effect) for effect in (0, 0.2)),
        (3, "failed", None, None),
    ]
    assert '"agee" not found' in answers[-1][7]
    assert ([own[8] for own in answers], postgres.sql(doubts)) == (["none"] * 4 + [None], [])
    study = ehrpower.read_study("study.toml").replace(
        clusters=16, intervention_months=12, effects=(0.2, 0.3)
    )
    alone = ehrpower.run("extract.duckdb", study)
    assert [own[4:7] for own in answers[:2]] == alone.power["power", "ci_low", "ci_high"].rows()
    fits = ehrpower.read_run("results.duckdb", 1).fits
    assert fits["estimate"].to_list() == alone.fits["estimate"].to_list()

    def later_night():
        """In this process, which saves starting five."""
        lines = re.findall(r"(?m)^ehrpower (.*)", script.replace('"$DWH"', postgres.url()))
        return "".join(cli(line).out for line in lines)

    postgres.sql("UPDATE trials.studies SET and_where = 'age >= 65' WHERE id = 3")
    assert "3 rows: 1 ran, 2 up to date, 0 failed." in later_night()
    assert {own[1] for own in postgres.sql(morning)} == {"complete"}
    postgres.sql("DELETE FROM raw.encounters WHERE hospital = 'H01'")
    postgres.sql("DELETE FROM trials.studies WHERE id = 3")
    assert "2 rows: 2 ran" in later_night()
    assert [own[2] for own in postgres.sql(morning)] == [16, 16, 19, 19]
    assert postgres.sql("SELECT run_id FROM trials.ehrpower_study_rows ORDER BY 1") == [(4,), (5,)]

    answers = postgres.sql(morning)
    monkeypatch.setenv("EHRPOWER_PASSWORD", "wrong s3cret")
    done = night(script)
    assert (done.returncode, "s3cret" in done.stderr) == (2, False)
    wrong = postgres.url("wrong s3cret")
    assert "s3cret" not in cli(f"run --db extract.duckdb --studies {wrong}", code=2).err
    assert postgres.sql(morning) == answers
    assert query("results.duckdb", "SELECT count(*) FROM ehrpower.runs") == [(5,)]
