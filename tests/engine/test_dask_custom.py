"""Custom analyses on Dask's workers, which share no disk with the user."""

import logging
import sys
import threading
from importlib.machinery import PathFinder

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import ehrpower
from ehrpower import EhrpowerError
from tests.dask_runs import binary, sent_by_the_same_run
from tests.waiting import eventually

MINE = """
import polars as pl
from tools.sums import share

def test(rows):
    import late
    print("chatter")
    first = rows.filter(pl.col("cluster") == pl.col("cluster").min())
    medical = rows.filter(ward_type="medical")
    return {"p_value": late.P, "estimate": share(first), "std_error": share(medical)}
"""
NEEDY = """
import time

def test(rows):
    if rows["replicate"][0] == 2:
        import only_here
    if rows["replicate"][0] == 3:
        time.sleep(300)
    return 0.5
"""
CRASH = """
import os

def test(rows):
    if rows["replicate"][0] == 2:
        print(end="x", file=open({tries!r}, "a"), flush=True)
        os._exit(1)
    return 0.5
"""
FILES = {
    "mine.py": MINE,
    "late.py": "P = 0.25",
    "unused.py": "PASSWORD = 'SECRET'",
    "tools/__init__.py": "",
    "tools/sums.py": "from .names import Y\ndef share(rows): return rows[Y].mean()\n"
    "def overall(rows): return share(rows)",
    "tools/names.py": "Y = 'y'",
}


@pytest.fixture
def code(tmp_path, monkeypatch):
    """A folder of analyses that no worker can import from."""
    folder = tmp_path / "SECRET folder"
    (folder / "tools").mkdir(parents=True)
    for name, text in FILES.items():
        (folder / name).write_text(text)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield folder
    for name in ("late", "notes", "tools", "tools.sums", "tools.names"):
        sys.modules.pop(name, None)


def test_custom_analyses_need_no_shared_disk(cluster, types, code):
    sys.path.append(str(code))
    scope = {"__name__": "__main__", "__file__": str(code / "script.py")}
    script = (
        "def make(p):\n def closure(rows):\n  import late\n  return p + late.P\n return closure"
    )
    exec(compile(script, scope["__file__"], "exec"), scope)
    analyses = [f"{code}/mine.py:test", "tools.sums:overall", scope["make"](0.5)]
    marked = types.with_columns(pl.col("hospital") + "SECRET")
    settings = {"strata": "ward_type, hospital", "covariates": "sex IN ('F', 'SECRET')"}
    sent = sent_by_the_same_run(marked, binary(**settings, analysis=analyses), cluster)
    assert sent.count(b"from .names import Y") == 1
    assert b"SECRET" not in sent
    assert "chatter" in cluster.log("only")


def test_a_package_installed_as_editable_is_sent(cluster, types, code, monkeypatch):
    """Only an import hook finds it, and nothing has imported it yet."""

    class Hook:
        def find_spec(self, name, path, target=None):
            return PathFinder.find_spec(name, [str(code)]) if name == "tools" else None

    def analysis(rows):
        from tools.sums import share

        return share(rows)

    monkeypatch.setattr(sys, "meta_path", [*sys.meta_path, Hook()])
    analysis.__module__ = "__main__"
    fits = ehrpower.run(types, binary(analysis=analysis), scheduler=cluster.address).fits
    assert_frame_equal(fits, ehrpower.run(types, binary(analysis=analysis)).fits)
    assert set(fits["status"]) == {"ok"}


def test_a_folder_that_is_only_imported_is_sent_empty(cluster, types, code):
    (code / "notes").mkdir()
    (code / "notes" / "plan.txt").write_text("SECRET")
    (code / "bare.py").write_text("import notes\ndef f(rows): return rows['y'].mean()")
    sent = sent_by_the_same_run(types, binary(analysis=f"{code}/bare.py:f"), cluster)
    assert b"SECRET" not in sent


@pytest.mark.parametrize("clusters", [None, 30])
def test_neutral_labels_sort_as_the_real_ones(cluster, types, clusters):
    def by_rank(rows):
        assert rows.schema["cluster"] == pl.String
        ranks = rows["cluster"].rank("dense") + (rows["patient"] % 7 if clusters else 0)
        return {"p_value": 1, "estimate": (ranks * rows["y"]).sum()}

    names = {"001": "SECRET A", "002": "SECRET A East", "003": "9", "004": "10"}
    mrn = pl.format("SECRET{}", pl.int_range(pl.len()) % 97)
    frame = types.with_columns(pl.col("hospital").replace(names), SECRET=mrn)
    by_rank.__module__ = "__main__"  # As in a script, so that this file is not sent with it.
    study = binary(analysis=by_rank, clusters=clusters, patient="SECRET" if clusters else None)
    assert b"SECRET" not in sent_by_the_same_run(frame, study, cluster)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("rows.filter(pl.col('cluster') != '003')['y'].mean()", "names a cluster"),
        ("rows.filter(~pl.col('cluster').str.starts_with('00'))['y'].mean()", "another answer"),
        ("rows['cluster'].cast(int).mean() / 100", r"another answer \(InvalidOp"),
        ("os.path.exists('picky.py') / 2", "another answer .* than this machine"),
        ("len(open('picky.py').read()) / 1000", r"cannot run your analysis \(FileNotFound"),
        ("random.random()", "two answers for the same replicate"),
    ],
)
def test_a_function_that_would_answer_otherwise_is_refused(
    cluster, types, code, monkeypatch, body, message
):
    monkeypatch.chdir(code)
    (code / "picky.py").write_text(f"import os, random, polars as pl\ndef f(rows): return {body}")
    with pytest.raises(EhrpowerError, match=message):
        ehrpower.run(types, binary(analysis="picky.py:f"), scheduler=cluster.address)


def test_a_function_that_cannot_be_pickled_is_refused(cluster, types):
    lock = threading.Lock()
    with pytest.raises(EhrpowerError, match="cannot be sent to Dask's workers"):
        ehrpower.run(types, binary(analysis=lambda rows: lock.locked()), scheduler=cluster.address)


def test_a_run_that_a_worker_cannot_finish_leaves_nothing_there(cluster, types, code):
    """In the function, the import could pass for a failed fit. The other batch would never end."""
    (installed := code / "site-packages").mkdir()
    (installed / "only_here.py").write_text("P = 0.5")
    (code / "needy.py").write_text(NEEDY)
    sys.path.append(str(installed))
    study = binary(analysis=f"{code}/needy.py:test", replicates=3)
    with pytest.raises(EhrpowerError, match=r"No module named 'only_here'.*Install"):
        ehrpower.run(types, study, scheduler=cluster.address, batch_size=2)
    eventually(lambda: not cluster.leftovers())
    assert sys.modules["distributed"].default_client() is cluster.client
    assert not logging.lastResort.filters


def test_a_batch_that_keeps_crashing_is_named_after_four_tries(cluster, types, code):
    (code / "crash.py").write_text(CRASH.format(tries=str(code / "tries")))
    study = binary(analysis=f"{code}/crash.py:test", replicates=2)
    with pytest.raises(EhrpowerError, match=r"replicates 1 to 2 .* may be crashing.*resume=True"):
        ehrpower.run(types, study, scheduler=cluster.address, batch_size=2)
    assert (code / "tries").read_text() == "xxxx"
