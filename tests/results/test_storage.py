import json
import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import ehrpower
from ehrpower.results import store
from ehrpower.results.schema import MIGRATIONS
from tests.support import FIXTURES, need, query

RUN = "run --db extract.duckdb --replicates 6"
PROMISED = {
    "runs": "run_id, status, study, seed, extract_fingerprint, sampler_version, started_at",
    "assignments": "run_id, period_sd, replicate, cluster, arm",
    "fits": "run_id, outcome, analysis, effect, period_sd, replicate, estimate, std_error, "
    "p_value, rejected, status, cluster_variance",
    "power": "run_id, outcome, analysis, effect, period_sd, replicates, rejections, failures, "
    "power, ci_low, ci_high",
    "weights": "run_id, replicate, period, cell, weight",
}


def test_runs_accumulate_beside_untouched_records(cli, db):
    records = query(db, "FROM baseline")
    cli(RUN)
    cli(f"{RUN} --seed 5")
    counts = {
        table: len(query(db, f"SELECT {columns} FROM ehrpower.{table}"))
        for table, columns in PROMISED.items()
    }
    assert counts == {"runs": 2, "assignments": 156, "fits": 96, "power": 16, "weights": 0}
    assert query(db, "SELECT run_id, status, seed, study->>'cluster' FROM ehrpower.runs") == [
        (1, "complete", 2016, "hospital"),
        (2, "complete", 5, "hospital"),
    ]
    assert query(db, "FROM baseline") == records
    assert query(db, "SHOW TABLES") == [("baseline",)]


def test_the_profile_counts_the_extract(cli, db):
    cli(RUN)
    stored = (
        "SELECT cluster, records, events, exposure FROM ehrpower.profile WHERE outcome = 'fall'"
    )
    direct = "SELECT hospital, count(*), sum(fall_event), sum(fall_time) FROM baseline GROUP BY 1"
    assert sorted(query(db, stored)) == sorted(query(db, direct))


def test_kept_weights_can_be_queried(cli, db):
    cli(f"{RUN} --keep-weights --intervention-multiplier 3")
    drawn = query(
        db,
        "SELECT DISTINCT cluster, data->>'ward_type', sum(weight) FROM ehrpower.weights "
        "JOIN ehrpower.cells USING (run_id, cell) WHERE period = 1 GROUP BY 1, 2, replicate",
    )
    direct = "SELECT hospital, ward_type, 3 * count(*) FROM baseline GROUP BY ALL"
    assert sorted(drawn) == sorted(query(db, direct))


@pytest.mark.parametrize("name", ["ehrpower.duckdb", "it's a.b.duckdb", "main.db", "md:x"])
def test_a_results_file_leaves_the_extract_alone(cli, db, name):
    before = db.read_bytes()
    printed = cli(f"{RUN} --results", name).out
    assert db.read_bytes() == before
    db.unlink()
    assert cli("show --results", name).out == printed


def test_files_have_duckdb_1_0s_storage_version(cli, db):
    cli(f"{RUN} --keep-weights")
    assert int.from_bytes(db.read_bytes()[12:20], "little") == 64


def test_duckdb_1_0_reads_every_table(cli, db):
    old = os.environ.get("EHRPOWER_OLD_DUCKDB")
    need(old, "needs EHRPOWER_OLD_DUCKDB, a folder that duckdb 1.0.0 is installed in")
    cli(f"{RUN} --keep-weights --replicates 300 --analysis cox-frailty,cluster-t")
    cli("demo demo --replicates 2")
    code = (
        "import duckdb, sys; c = duckdb.connect(sys.argv[1], read_only=True); "
        "names = c.sql(\"FROM duckdb_tables() SELECT schema_name||'.'||table_name ORDER BY 1\"); "
        "print([sorted(map(repr, c.sql('FROM ' + n).fetchall())) for n, in names.fetchall()])"
    )

    def read(code, path, **environment):
        command = [sys.executable, "-c", code, path]
        return subprocess.check_output(command, env=os.environ | environment, text=True)

    assert read("import duckdb; print(duckdb.__version__)", "", PYTHONPATH=old).strip() == "1.0.0"
    for path in (db, "demo/extract.duckdb"):
        same = read(code, path, PYTHONPATH=old) == read(code, path)
        assert same


@pytest.mark.parametrize("version", range(1, len(MIGRATIONS) + 1))
def test_results_stored_in_every_format_still_open(cli, version):
    """fixtures/format_N.sql is frozen: later formats must read it and add to it."""
    query("old.duckdb", (FIXTURES / f"format_{version}.sql").read_text())
    expected = json.loads((FIXTURES / f"format_{version}.json").read_text())
    cli("load --db old.duckdb", FIXTURES / "types.csv")
    fits = "SELECT outcome, replicate, estimate, status FROM ehrpower.fits WHERE run_id = 1"
    before, content = query("old.duckdb", fits), Path("old.duckdb").read_bytes()
    table = cli("show --db old.duckdb").out
    assert Path("old.duckdb").read_bytes() == content

    assert "(run 2)" in cli("run --db old.duckdb --replicates 1").out
    assert query("old.duckdb", "FROM ehrpower.format") == [(len(MIGRATIONS),)]
    assert query("old.duckdb", fits) == before
    assert cli("show --db old.duckdb --run 1").out == table
    shown = json.loads(cli("show --db old.duckdb --run 1 --format json").out)
    assert [{key: row[key] for key in expected[0]} for row in shown] == expected


def test_the_script_that_freezes_a_format_gives_the_latest_frozen_power(tmp_path):
    for name in ("freeze_format.py", "types.csv"):
        shutil.copy(FIXTURES / name, tmp_path)
    runpy.run_path(str(tmp_path / "freeze_format.py"), run_name="__main__")
    name = f"format_{len(MIGRATIONS)}.json"
    written, frozen = (json.loads((own / name).read_text()) for own in (tmp_path, FIXTURES))
    assert written == [pytest.approx(row) for row in frozen]


def test_a_frozen_run_can_still_be_exported_and_repeated(cli, types_db):
    query(types_db, (FIXTURES / "format_2.sql").read_text())
    cli("export --db extract.duckdb --replicate 1 --effect 0.2 --output rows.csv")
    ((study,),) = query(types_db, "SELECT study FROM ehrpower.runs")
    ehrpower.run(types_db, ehrpower.Study(**json.loads(study)))
    fits = """
        SELECT estimate FROM ehrpower.fits WHERE run_id = {}
        ORDER BY outcome, analysis, effect, replicate"""
    frozen, again = (np.ravel(query(types_db, fits.format(run))) for run in (1, 2))
    assert again == pytest.approx(frozen, abs=1e-6)


def test_another_samplers_replicates_are_not_exported(cli, db):
    query(db, (FIXTURES / "format_1.sql").read_text())
    line = "export --db extract.duckdb --replicate 1 --effect 0.2 --output rows.csv"
    assert "drawn by sampler 1" in cli(line, code=2).err


def test_a_newer_format_or_a_foreign_schema_is_refused(cli, db):
    cli(RUN)
    query(db, "UPDATE ehrpower.format SET version = 99")
    assert "Upgrade ehrpower" in cli(RUN, code=2).err
    assert "Upgrade ehrpower" in cli("show --db extract.duckdb", code=2).err
    query(db, "DROP TABLE ehrpower.format")
    assert "does not hold ehrpower's results" in cli(RUN, code=2).err


def test_an_interrupted_run_keeps_whole_batches(cli, db, monkeypatch):
    real = store.with_power

    def interrupted_midway(tallies):
        if tallies["replicates"][0] == 6:
            raise KeyboardInterrupt
        return real(tallies)

    monkeypatch.setattr(store, "with_power", interrupted_midway)
    with pytest.raises(KeyboardInterrupt):
        ehrpower.run(db, ehrpower.Study(replicates=10), batch_size=2)
    assert query(db, "SELECT status, replicates FROM ehrpower.runs") == [("interrupted", 4)]
    assert query(db, "SELECT max(replicate) FROM ehrpower.fits") == [(4,)]
    assert query(db, "SELECT DISTINCT replicates FROM ehrpower.power") == [(4,)]
    assert "partial: it stopped after 4 of 10" in cli("show --db extract.duckdb").err
    assert [path.name for path in Path().iterdir()] == ["extract.duckdb"]
