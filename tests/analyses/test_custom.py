"""Custom analyses on this machine: what they get, what they may return, and how they fail."""

import json
import os
import signal
import subprocess
import sys
import threading
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import stats

import ehrpower
from ehrpower import EhrpowerError, Study
from tests.support import OUTCOMES, query
from tests.waiting import eventually

RUN = "run --db extract.duckdb --type binary --outcome readmitted --effects 0,0.5 --jobs 1"
STUDY = {"type": "binary", "outcomes": "readmitted", "effects": 0.5, "replicates": 4}
SOURCE = """
from pathlib import Path
import neighbour, os, time

Path("imported").touch()
print("chatter")

def share(rows):
    print("more chatter"); os.system("echo chatter")
    return {"p_value": neighbour.P, "estimate": rows.filter(treated=1)["y"].mean()}

def fussy(rows):
    if rows["replicate"][0] == 2:
        raise ValueError("no second helpings\\nof patient 4711")
    return 0.01

def broken(rows):
    return rows["wrong"]

def hang(rows):
    Path(f"hanging-{os.getpid()}").touch()
    time.sleep(1000)

def two(rows, more):
    return 0.5
"""


@pytest.fixture
def own(cli, types_db, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("mine.py").write_text(SOURCE)
    Path("neighbour.py").write_text("P = 0.05")
    yield
    sys.modules.pop("mine", None)


@pytest.mark.parametrize("outcome_type", OUTCOMES)
def test_it_is_given_what_export_writes(cli, types_db, outcome_type):
    rows, cells = [], []

    def weighted(frame):
        cells.append(frame)
        return 1

    weighted.weighted = True
    analyses = [lambda frame: rows.append(frame) or 1, weighted]
    study = Study(**OUTCOMES[outcome_type], type=outcome_type, covariates="sex", replicates=2)
    ehrpower.run(types_db, study.model_copy(update={"analysis": analyses}), jobs=1)
    cli(f"export --db extract.duckdb --replicate 2 --effect {study.effects[1]} --output r.parquet")
    assert_frame_equal(rows[-1], pl.read_parquet("r.parquet"))
    counted = rows[-1].group_by(pl.all()).agg(weight=pl.len().cast(pl.Int32))
    assert_frame_equal(cells[-1], counted, check_row_order=False)


def test_a_file_a_module_and_processes_agree(cli, own, types_db):
    printed = cli(f"{RUN} --replicates 12 --analysis mine.py:share --format json").out
    assert [row["power"] for row in json.loads(printed)] == [1, 1]
    cli(f"{RUN} --replicates 12 --analysis mine:share")
    line = f"{RUN} --replicates 12 --analysis mine.py:share --format json --jobs"
    for jobs in "12":
        command = [sys.executable, "-m", "ehrpower", *line.split(), jobs]
        done = subprocess.run(command, capture_output=True)
        assert (len(json.loads(done.stdout)), b"more chatter" in done.stderr) == (2, True)
    same = "SELECT count(*) FROM ehrpower.fits GROUP BY effect, replicate, estimate"
    assert query(types_db, same) == [(4,)] * 24


def test_a_closure_runs_in_other_processes(types):
    offset = 0.25
    study = Study(**STUDY, analysis=lambda rows: {"p_value": offset, "estimate": os.getpid()})
    result = ehrpower.run(types, study, jobs=2)
    assert set(result.fits["p_value"]) == {0.25}
    assert os.getpid() not in set(result.fits["estimate"])
    assert result.warnings == ()


def test_a_function_that_cannot_be_sent_runs_here(types):
    lock = threading.Lock()
    result = ehrpower.run(types, Study(**STUDY, analysis=lambda rows: lock.locked() + 0.5), jobs=2)
    assert set(result.fits["p_value"]) == {0.5}
    assert "ran on one core" in result.warnings[0]


def test_a_process_that_dies_is_a_clear_error(types_db):
    with pytest.raises(EhrpowerError, match="A process died"):
        ehrpower.run(types_db, Study(**STUDY, analysis=lambda rows: os._exit(1)), jobs=2)
    assert query(types_db, "SELECT status FROM ehrpower.runs") == [("failed",)]


def test_one_exception_is_a_failed_fit_with_its_message(cli, own, types_db):
    done = cli(f"{RUN} --replicates 4 --analysis mine.py:fussy")
    failed = (
        "SELECT DISTINCT replicate, status, message, rejected FROM ehrpower.fits "
        "WHERE status <> 'ok'"
    )
    assert query(types_db, failed) == [
        (2, "error", "ValueError: no second helpings (line 14)", False)
    ]
    assert query(types_db, "SELECT DISTINCT power, failures FROM ehrpower.power") == [(0.75, 1)]
    assert "no second helpings" in done.out
    assert "4711" not in done.out + done.err


def test_a_function_that_always_fails_stops_the_run_at_once(cli, own, types_db):
    done = cli(f"{RUN} --analysis glmm,mine.py:broken", code=2)
    assert "Every fit of mine.py:broken failed for readmitted in the first 10" in done.err
    assert 'ColumnNotFoundError: "wrong" not found' in done.err
    assert query(types_db, "SELECT status, replicates FROM ehrpower.runs") == [("failed", 10)]


def test_reading_results_never_imports_it(cli, own):
    printed = cli(f"{RUN} --replicates 2 --analysis mine.py:share").out
    Path("imported").unlink()
    assert cli("show --db extract.duckdb").out == printed
    cli("export --db extract.duckdb --replicate 1 --effect 0.5 --output rows.csv")
    assert not Path("imported").exists()


def test_a_study_file_looks_beside_itself(cli, own):
    Path("plan").mkdir()
    Path("plan/mine.py").write_text("def share(rows): return 1")
    Path("plan/study.toml").write_text('analysis = "mine.py:share"')
    done = cli(f"{RUN} --replicates 2 --study plan/study.toml --format json")
    assert [row["power"] for row in json.loads(done.out)] == [0, 0]


@pytest.mark.parametrize(
    ("analysis", "message"),
    [
        ("mine.py", "write FILE.py:NAME"),
        ("other.py:share", "no file other.py"),
        ("mine.py:shar", "Did you mean 'share'"),
        ("mine.py:two", "a function of one argument"),
        ("mine.py:neighbour", "a function of one argument"),
        ("no_such_module:f", "No module named 'no_such_module'"),
        ("bad.py:f", "Importing bad.py failed at line 2: ZeroDivisionError"),
    ],
)
def test_mistakes_are_refused_before_any_work(cli, own, types_db, analysis, message):
    Path("bad.py").write_text("\n1 / 0")
    assert message in cli(f"{RUN} --analysis {analysis}", code=2).err
    assert query(types_db, "FROM duckdb_schemas() WHERE schema_name = 'ehrpower'") == []


@pytest.mark.parametrize(
    ("function", "status", "message"),
    [
        (lambda _: np.float32(0.5), "ok", None),
        (lambda _: pl.Series([0.5]), "ok", None),
        (lambda _: {"p_value": 0, "estimate": None}, "ok", None),
        (lambda _: {"p_value": 0.01, "estimate": -np.inf}, "infinite coefficient", None),
        (lambda _: pd.Series({"p_value": 0.5, "estimate": 2}), "ok", None),
        (lambda _: stats.ttest_1samp([1, 2, 4], 0), "error", "must return its .pvalue"),
        (lambda rows: rows.groupby("y"), "error", "a Polars one, with the columns replicate"),
        (lambda rows: rows["mrn"].cast(pl.Float64), "error", "failed in column 'mrn'"),
        (lambda rows: float(rows["mrn"][0]), "error", "could not convert string to float: ..."),
        (lambda _: np.nan, "error", "is NaN"),
        (lambda _: 1.96, "error", "not between 0 and 1"),
        (lambda _: True, "error", "returned a bool"),
        (lambda _: None, "error", "returned None"),
        (lambda _: "0.5", "error", "returned a str"),
        (lambda _: (2.1, 0.03), "error", "returned a tuple"),
        (lambda _: {"p": 0.5}, "error", "a mapping with p_value"),
        (lambda _: {"p_value": 0.5, "estimate": [1, 2]}, "error", "estimate is not one number"),
        (lambda _: sys.exit(3), "error", "SystemExit: 3"),
    ],
)
def test_what_it_may_return(types, function, status, message):
    def second_time(rows):
        return function(rows) if rows["replicate"][0] == 2 else 0.5

    study = Study(**STUDY | {"replicates": 2}, analysis=second_time, strata="mrn")
    fits = ehrpower.run(types.with_columns(mrn=pl.lit("MRN4711")), study, jobs=1).fits
    fit = fits.row(by_predicate=pl.col("replicate") == 2, named=True)
    assert fit["status"] == status
    assert message in fit["message"] if message else fit["message"] is None
    assert "4711" not in str(fit["message"])
    assert (fit["p_value"] is None) == (status != "ok")


def test_its_numbers_are_stored_as_it_returns_them(types):
    numbers = [-2.0, 0.0, 1e-200, 0.1, 1e200]

    def extreme(rows):
        number = numbers[rows["replicate"][0] - 1]
        return {"p_value": 0.5, "estimate": number, "std_error": number, "cluster_variance": number}

    study = Study(**STUDY | {"replicates": len(numbers), "effects": 0}, analysis=extreme)
    fits = ehrpower.run(types, study, jobs=1).fits.sort("replicate")
    for column in ("estimate", "std_error", "cluster_variance"):
        assert fits[column].to_list() == numbers


def test_a_partial_function_keeps_its_name_and_its_weights(types):
    def counted(cells, share):
        return {"p_value": share, "estimate": cells["weight"].sum()}

    counted.weighted = True
    fits = ehrpower.run(types, Study(**STUDY, analysis=partial(counted, share=0.5)), jobs=1).fits
    assert set(fits["analysis", "estimate"].rows()) == {(f"{__name__}:counted", 1800)}


@pytest.mark.skipif(not Path("/proc").is_dir(), reason="needs Linux's /proc")
@pytest.mark.parametrize(("jobs", "sent"), [(1, "SIGINT"), (2, "SIGINT"), (2, "SIGKILL")])
def test_a_function_that_hangs_can_be_stopped_and_leaves_no_process(own, jobs, sent):
    def is_gone(pid):
        try:
            return ") Z " in Path(f"/proc/{pid}/stat").read_text()
        except OSError:
            return True

    line = f"{RUN} --analysis mine.py:hang --jobs {jobs}"
    # A shell starts background jobs with Ctrl-C ignored.
    code = "import signal as s; s.signal(s.SIGINT, s.default_int_handler); import ehrpower.__main__"
    process = subprocess.Popen([sys.executable, "-c", code, *line.split()])
    try:
        marks = eventually(lambda: list(Path().glob("hanging-*")))
        process.send_signal(getattr(signal, sent))
        assert process.wait(60) == (130 if sent == "SIGINT" else -9)
    finally:
        process.kill()
    eventually(lambda: all(is_gone(mark.name.split("-")[1]) for mark in marks))


def test_two_functions_cannot_share_a_name():
    with pytest.raises(EhrpowerError, match="same name"):
        Study(analysis=[lambda rows: 0, lambda rows: 1])
