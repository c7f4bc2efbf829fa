import os
import subprocess
import sys
from pathlib import Path

import pytest

from ehrpower.analyses.custom.digests import digests_of
from ehrpower.analyses.custom.functions import load_function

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
        return [LEVEL for _ in rows if _ in {"e", "f", "g"}]
    test.weighted = 0.21
    return test

test = functools.partial(make(0.22), given=Model(0.23).fit)
"""


def digest_of(analysis):
    return digests_of({"own": analysis})[0]["own"]


def notebook_digest(source):
    scope = {"__name__": "__main__"}
    exec(source, scope)
    return digest_of(scope["test"])


@pytest.mark.parametrize("number", [*range(11, 20), 21, 22, 23])
def test_every_value_that_a_function_uses_counts(number):
    assert notebook_digest(NOTEBOOK.replace(f"0.{number}", "0.5")) != notebook_digest(NOTEBOOK)


def test_a_function_has_the_same_digest_in_another_process_and_on_other_lines():
    code = f"\n\n{NOTEBOOK.replace('0.99', '1')}\nfrom {digests_of.__module__} import digests_of"
    command = [sys.executable, "-c", f"{code}\nprint(digests_of({{0: test}})[0][0])"]
    printed = subprocess.check_output(command, env=os.environ | {"PYTHONHASHSEED": "7"}, text=True)
    assert printed.strip() == notebook_digest(NOTEBOOK)


@pytest.mark.parametrize("way", ["file", "module", "function"])
def test_the_users_own_imports_count(tmp_path, monkeypatch, request, way):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    request.addfinalizer(lambda: sys.modules.pop("own_plan", None))
    Path("own_tools").mkdir()
    sources = {
        "own_plan.py": "import numpy\ndef test(rows):\n from own_tools import fitting",
        "own_tools/__init__.py": "",
        "own_tools/fitting.py": "from . import levels",
        "own_tools/levels.py": "ALPHA = 0.05",
        "own_tools/unused.py": "",
    }
    for name, source in sources.items():
        Path(name).write_text(source)
    analysis = "own_plan.py:test" if way == "file" else "own_plan:test"
    function = load_function(analysis)
    analysis = function if way == "function" else analysis
    before = digest_of(analysis)
    Path("own_tools/unused.py").write_text("ALPHA = 0.1")
    assert digest_of(analysis) == before
    Path("own_tools/levels.py").write_text("ALPHA = 0.1")
    assert digest_of(analysis) != before

    module = sys.modules[function.__module__]
    if way == "module":  # As a session changes it, with no edit to its file.
        seen = {digest_of(lambda rows: module.test(rows))}
        module.LEVEL = 0.1
        assert digest_of(lambda rows: module.test(rows)) not in seen
