"""Helpers that several test modules use."""

import os
import shutil
import subprocess
from functools import cache
from pathlib import Path

import duckdb
import polars as pl
import pytest

from ehrpower import Study
from ehrpower.engine.defaults import with_defaults
from ehrpower.engine.plan import make_trial
from ehrpower.engine.storage import Storage
from ehrpower.extract.reading import read_extract
from ehrpower.resampling.labelling import Labeller
from ehrpower.resampling.sampler import Sampler
from ehrpower.resampling.samples import samples

ROOT = Path(__file__).parents[1]
FIXTURES = ROOT / "fixtures"
# The outcomes of fixtures/types.csv, each with an effect.
OUTCOMES = {
    "survival": {"outcomes": "infection", "effect_type": "rate-ratio", "effects": "0.7,1.6"},
    "binary": {"outcomes": "readmitted", "effect_type": "odds-ratio", "effects": "0.7,1.6"},
    "count": {
        "outcomes": "falls",
        "exposure": "discharge_time",
        "effect_type": "rate-ratio",
        "effects": "0.7,1.6",
    },
    "continuous": {"outcomes": "pain", "effects": "-0.3,0.2", "scale": 1.2},
}


def need(present, reason):
    """Skip on a user's machine, but fail in CI, where everything must run."""
    if not present:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


def shared(relative):
    path = ROOT.parent / "shared" / relative
    need(path.exists(), f"needs ../shared/{relative}")
    return path


@cache
def rscript(package="survival"):
    command = ["Rscript", "-e", f"stopifnot(nzchar(system.file(package = '{package}')))"]
    present = (
        shutil.which("Rscript") and not subprocess.run(command, capture_output=True).returncode
    )
    need(present, f"needs R with the {package} package")
    return "Rscript"


def fixture_frame(name):
    path = FIXTURES / f"{name}.csv"
    return pl.read_csv(path, schema_overrides={"hospital": pl.String}, try_parse_dates=True)


def extract_of(frame, **study):
    with Storage(frame).extract() as database:
        return read_extract(database, with_defaults(Study(**study)))


def trial_of(frame, **study):
    extract = extract_of(frame, **study)
    return make_trial(extract.study, extract.cells)


def batch_of(trial, replicates, first=1):
    """At the trial's first period SD."""
    return next(Sampler(trial).draw(range(first, first + replicates)))


def injected(frame, replicates, **study):
    """The first outcome's exported cells, with their `weight` and `effect`."""
    extract = extract_of(frame, **study)
    trial = make_trial(extract.study, extract.cells)
    labeller, effects = Labeller(extract, trial, 0, weighted=True), trial.outcomes[0].effects
    drawn = samples(trial, batch_of(trial, replicates), 0)
    return pl.concat(
        cells.with_columns(weight=copies.astype(int), effect=effects[fit % len(effects)])
        for fit, (cells, copies) in enumerate(map(labeller.cells, drawn))
    )


def query(path, sql):
    with duckdb.connect(path) as connection:
        return connection.execute(sql).fetchall()


def assert_agrees_with_r(fit, expected, is_glmm=False):
    """Within the tolerances of ../shared/reference/README.md, which R's own stopping rules set."""
    assert fit["status"] == "ok"
    assert fit["estimate"] == pytest.approx(expected["estimate"], abs=0.005 * expected["std_error"])
    assert fit["std_error"] == pytest.approx(expected["std_error"], rel=0.01 if is_glmm else 0.001)
    assert fit["cluster_variance"] == pytest.approx(
        expected["cluster_variance"], rel=0.02, abs=0.0002
    )
