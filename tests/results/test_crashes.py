"""Runs that are killed, or that fill their disk, in processes of their own."""

import logging
import multiprocessing
import os
import random
import re
import signal
import sys
from itertools import count
from pathlib import Path

import pytest

import ehrpower
from ehrpower.cli.app import main
from ehrpower.database import files
from tests.results.runs import RUN, tables
from tests.support import query

resource = pytest.importorskip("resource")

LINE = f"{RUN} --replicates 12 --batch-size 4 --jobs 1 --keep-weights --results r.duckdb --resume"


def _child(line, kill_at, most_bytes):
    """It is killed just before its statement number `kill_at` that adds to the results."""
    log, numbers = logging.getLogger("ehrpower.sql"), count(1)

    def watch(record):
        if (
            re.match("results/(migrations|append|advance)", record.args[0])
            and next(numbers) == kill_at
        ):
            os.kill(os.getpid(), signal.SIGKILL)

    log.setLevel(logging.DEBUG)
    log.addFilter(watch)
    if most_bytes:
        resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes, most_bytes))
    sys.argv = ["ehrpower", *line.split()]
    with Path("said").open("w") as sys.stderr, Path(os.devnull).open("w") as sys.stdout:
        main()


def in_a_process(line=LINE, kill_at=None, most_bytes=None):
    """Its exit code and standard error. It is forked from one that has done the imports."""
    context = multiprocessing.get_context("forkserver")
    libraries = ["pytest", "scipy.special", "pyarrow", "rich.progress"]
    context.set_forkserver_preload([*libraries, "ehrpower.api.jobs", "ehrpower.cli.app"])
    process = context.Process(target=_child, args=(line, kill_at, most_bytes))
    process.start()
    process.join()
    return process.exitcode, Path("said").read_text()


@pytest.fixture(scope="module")
def unbroken(small_extract, tmp_path_factory):
    path = tmp_path_factory.mktemp("unbroken") / "r.duckdb"
    settings = {"type": "binary", "outcomes": "died", "effects": 0.5, "analysis": "cluster-t"}
    study = ehrpower.Study(**settings, replicates=12)
    ehrpower.run(small_extract, study, results=path, keep_weights=True)
    return tables(path)


def test_a_run_killed_at_random_moments_equals_an_unbroken_one(cli, small, unbroken):
    moments = random.Random(1)
    assert in_a_process(kill_at=moments.randint(3, 10))[0] == -signal.SIGKILL
    assert "No run is stored" in cli("show --results r.duckdb", code=2).err
    for kill_at in (moments.randint(16, 19), moments.randint(9, 12)):
        assert in_a_process(kill_at=kill_at)[0] == -signal.SIGKILL
        log = Path("r.duckdb.wal").read_bytes()
        assert "with --resume" in cli("show --results r.duckdb").err
        assert Path("r.duckdb.wal").read_bytes() == log
    assert re.search("Continuing run 1 after [48]", cli(LINE).err)
    assert tables("r.duckdb") == unbroken


def test_a_full_disk_loses_nothing(cli, small, unbroken):
    code, said = in_a_process(most_bytes=5000)
    assert (code, "Cannot create r.duckdb" in said) == (2, True)
    assert sorted(os.listdir()) == ["extract.duckdb", "said"]  # noqa: PTH208

    code, said = in_a_process(most_bytes=25_000)
    assert (code, "free space, and then repeat the command with --resume" in said) == (2, True)
    assert re.search("stopped after [48] of 12", cli("show --results r.duckdb").err)

    code, said = in_a_process(most_bytes=100_000)  # Room for the log, but not to merge it.
    assert (code, "still in r.duckdb.wal" in said) == (0, True)
    assert tables("r.duckdb") == unbroken


def test_a_file_appears_only_when_whole_and_takes_no_old_log(tmp_path, monkeypatch):
    path, log = tmp_path / "r.duckdb", tmp_path / "r.duckdb.wal"
    with files.writing(path) as database:
        database.connection.execute("CREATE TABLE old AS SELECT 1")
        old = log.read_bytes()
    path.unlink()
    log.write_bytes(old)

    def interrupted(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(os, "link", interrupted)
        files.writing(path).__enter__()
    assert not path.exists()
    with files.writing(path):
        assert query(path, "SHOW TABLES") == []


def test_written_blocks_do_not_stay_in_memory(tmp_path):
    with files.writing(tmp_path / "r.duckdb") as database:
        sql = database.connection.sql
        state = (
            "SELECT sum(memory_usage_bytes), current_setting('memory_limit') FROM duckdb_memory()"
        )
        database.connection.execute("CREATE TABLE t AS SELECT hash(range) FROM range(1500000)")
        database.connection.execute("CHECKPOINT; SELECT max(COLUMNS(*)) FROM t").fetchall()
        before, _ = sql(state).fetchall()[0]
        database.shed_cache()
        after, limit = sql(state).fetchall()[0]
        database.shed_cache()
        assert sql(state).fetchall()[0][1] == limit
    assert after < before / 2
    assert limit.endswith(("GiB", "TiB"))
