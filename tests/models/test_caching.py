import os
import shutil
import subprocess
import sys

from tests.support import ROOT

USE = """
import numpy as np
from ehrpower.models.linalg import dot
assert dot(np.ones(2), np.ones(2)) == 2
"""


def test_compiled_code_is_kept_when_the_package_folder_cannot_be_written(tmp_path):
    copy = tmp_path / "ehrpower"
    shutil.copytree(ROOT / "ehrpower", copy, ignore=shutil.ignore_patterns("__pycache__"))
    (copy / "models/__pycache__").touch()  # Permissions would not stop root.
    home = {name: str(tmp_path / "home") for name in ("HOME", "XDG_CACHE_HOME", "LOCALAPPDATA")}
    settings = os.environ | home | {"NUMBA_CACHE_DIR": "", "PYTHONPATH": str(tmp_path)}
    settings["NUMBA_DEBUG_CACHE"] = "1"
    first, second = (
        subprocess.check_output([sys.executable, "-c", USE], cwd=tmp_path, env=settings, text=True)
        for _ in range(2)
    )
    assert "data saved" in first and "data loaded" not in first
    assert "data loaded" in second and "data saved" not in second


def test_a_numba_that_is_too_new_to_be_known_is_used_as_it_comes(tmp_path):
    newer = "import numba; numba.version_info = numba.version_info._replace(short=(9, 0))"
    solve = """
import sys
import numpy as np
from ehrpower.models.covariance import cross_products
columns = np.array([[1.0, 2], [3, 4]])
print(cross_products(columns, 1.0).tolist(), "ehrpower.models.compiler" in sys.modules)
"""
    settings = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    known, unknown = (
        subprocess.check_output([sys.executable, "-c", start + solve], env=settings, text=True)
        for start in ("", newer)
    )
    assert known.endswith("]] True\n")
    assert unknown == known.replace("True", "False")
