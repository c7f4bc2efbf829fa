import os
import shutil
import subprocess
import sys

from tests.support import ROOT

USE = """
import numpy as np
from ehrpower.models.linalg import dot
assert dot(np.ones(2), np.ones(2)) == 2
print(len(dot.stats.cache_hits))
"""


def test_compiled_code_is_kept_when_the_package_folder_cannot_be_written(tmp_path):
    copy = tmp_path / "ehrpower"
    shutil.copytree(ROOT / "ehrpower", copy, ignore=shutil.ignore_patterns("__pycache__"))
    (copy / "models/__pycache__").touch()  # Permissions would not stop root.
    home = {name: str(tmp_path / "home") for name in ("HOME", "XDG_CACHE_HOME", "LOCALAPPDATA")}
    settings = os.environ | home | {"NUMBA_CACHE_DIR": "", "PYTHONPATH": str(tmp_path)}
    hits = [
        subprocess.check_output([sys.executable, "-c", USE], cwd=tmp_path, env=settings, text=True)
        for _ in range(2)
    ]
    assert hits == ["0\n", "1\n"]
