"""A debugger needs the fitters as plain Python, whose rules for integers are not Numba's."""

import json
import os
import subprocess
import sys

import polars as pl
import pytest

from ehrpower.sources.demo import demo_records
from tests.support import ROOT, stored

STUDIES = [
    {"time": "days", "event": "died", "analysis": ["cox-frailty", "cox-robust"]},
    {"type": "binary", "outcomes": ["died"], "analysis": ["glmm", "gee"]},
    {"type": "count", "outcomes": ["days"], "analysis": ["glmm", "glmm-nb"]},
    {"type": "continuous", "outcomes": ["days"], "effects": [0, 0.5], "analysis": "lmm"},
    {"type": "ordinal", "outcomes": ["grade"], "effects": [1, 0.7], "analysis": "clmm"},
]


def estimates():
    n = pl.int_range(pl.len())
    records = demo_records(400, 8).select(
        "hospital", days="discharge_time", age=n % 3, grade=n % 4, died=(n % 7 < 2).cast(int)
    )
    shared = {"cluster": "hospital", "covariates": ["age"], "replicates": 1}
    fits = "SELECT estimate, std_error FROM ehrpower.fits ORDER BY analysis, effect"
    found = (stored(records, **shared, **own).sql(fits).fetchall() for own in STUDIES)
    return [number for rows in found for row in rows for number in row]


@pytest.mark.filterwarnings("ignore::ehrpower.EhrpowerWarning")  # About so small a trial.
def test_the_fitters_give_the_same_estimates_when_they_are_not_compiled():
    program = f"from {__name__} import estimates; print(estimates())"
    variables = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    plain = subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, env=variables)
    compiled = estimates()
    assert compiled and None not in compiled
    assert json.loads(plain) == pytest.approx(compiled, abs=1e-6)
