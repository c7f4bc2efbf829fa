"""The digest that a run stores of a custom analysis, so that `--resume` can tell an edit."""

import json
import os
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

import ehrpower
from ehrpower import Study
from tests.support import query

STUDY = {"type": "binary", "outcomes": "readmitted", "effects": 0.5, "replicates": 1}
NOTEBOOK = """
import dataclasses, functools, logging, re
import numpy as np
import polars as pl
from math import sqrt

LEVEL, NAMES, UNUSED = 0.11, {"a", "b", "c", "d"}, 0.99
TABLE, FRAME, PATTERN = np.array([0.12]), pl.DataFrame({"x": [0.13]}), re.compile("0.14")
log = logging.getLogger("own")

@functools.cache
def helper(n): return helper(n - 1) if n else 0.15

@dataclasses.dataclass
class Model:
    weight: float
    @property
    def half(self): return 0.16
    def fit(self, rows): return self.weight

def make(held):
    def test(rows, given, default=0.17, *, keyword=0.18):
        log.debug(NAMES, TABLE, FRAME, PATTERN, np.exp, sqrt, helper(1), held, 0.19)
        return max([LEVEL for _ in "ex" if _ in {"e", "f", "g"}])
    test.weighted = 0.21
    return test

test = functools.partial(make(0.22), given=Model(0.23).fit)
"""
FILES = {
    "own_plan.py": "import numpy\ndef test(rows):\n from own_tools import fitting\n return 0.5",
    "own_tools/__init__.py": "",
    "own_tools/fitting.py": "from . import levels",
    "own_tools/levels.py": "ALPHA = 0.05",
    "own_tools/unused.py": "",
}


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    Path("own_tools").mkdir()
    for name, source in FILES.items():
        Path(name).write_bytes(source.encode())
    yield
    for name in [name for name in sys.modules if name.startswith(("own_plan", "own_tools"))]:
        del sys.modules[name]


def last_digest(db):
    (stored,) = query(db, "SELECT analysis_digests FROM ehrpower.runs ORDER BY run_id")[-1]
    (digest,) = json.loads(stored).values()
    assert len(digest) == 64
    return digest


def digest_of(analysis, db):
    ehrpower.run(db, Study(**STUDY, analysis=analysis), jobs=1)
    return last_digest(db)


def from_notebook(source):
    scope = {"__name__": "__main__"}
    exec(source, scope)
    return scope["test"]


def given_as(way):
    if way == "notebook":  # Without the objects whose insides depend on a library's version.
        plain = NOTEBOOK.replace("TABLE, FRAME, PATTERN, np.exp, ", "").replace("(0.23)", "()")
        return from_notebook(plain.replace("@dataclasses.dataclass", ""))
    if way == "function":
        return import_module("own_plan").test
    return "own_plan.py:test" if way == "file" else "own_plan:test"


def test_every_value_that_a_function_uses_counts(types_db):
    edited = [NOTEBOOK.replace(f"0.{number}", "0.5") for number in (*range(11, 20), 21, 22, 23)]
    digests = [digest_of(from_notebook(source), types_db) for source in (NOTEBOOK, *edited)]
    assert len(set(digests)) == len(digests)


def test_a_function_has_the_same_digest_in_another_process_and_on_other_lines(types_db):
    run = f"ehrpower.run({str(types_db)!r}, ehrpower.Study(**{STUDY}, analysis=test), jobs=1)"
    code = f"\n\nimport ehrpower{NOTEBOOK.replace('0.99', '1')}{run}"
    subprocess.check_call([sys.executable, "-c", code], env=os.environ | {"PYTHONHASHSEED": "7"})
    assert last_digest(types_db) == digest_of(from_notebook(NOTEBOOK), types_db)


@pytest.mark.parametrize("way", ["file", "module", "function"])
def test_the_users_own_imports_count(files, types_db, way):
    before = digest_of(given_as(way), types_db)
    Path("own_tools/unused.py").write_text("ALPHA = 0.1")
    assert digest_of(given_as(way), types_db) == before
    Path("own_tools/levels.py").write_text("ALPHA = 0.1")
    assert digest_of(given_as(way), types_db) != before


def test_a_setting_that_a_session_gives_a_module_counts(files, types_db):
    module = import_module("own_plan")
    before = digest_of(lambda rows: module.test(rows), types_db)
    assert digest_of(lambda rows: module.test(rows), types_db) == before
    module.LEVEL = 0.1
    assert digest_of(lambda rows: module.test(rows), types_db) != before


@pytest.mark.parametrize(
    ("way", "stored"),
    [
        ("file", "ee96e1bee88027a68e0296b08ace288d0d94d818e61ed74f65bdc01b3acc05fd"),
        ("module", "680e475ad6b5022718c46d41272db2432af7569b1726729694f42183dda48250"),
        ("function", "e6347bd8ceb8bf8bce35d2dee7d7081b5bd4964f96c90eb114a1b8b44f49394c"),
        ("notebook", "010ac148f7652754889b7e300009972df88209def0138aa4934284bdf64094b6"),
    ],
)
def test_digests_are_those_that_the_first_release_stored(files, types_db, way, stored):
    if way != "file" and sys.version_info[:2] != (3, 11):
        pytest.skip("this digest is of Python 3.11's bytecode")
    assert digest_of(given_as(way), types_db) == stored
