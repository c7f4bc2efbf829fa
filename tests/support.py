"""Helpers that several test modules use."""

import os
import shutil
from pathlib import Path

import duckdb
import polars as pl
import pytest

from ehrpower import Study
from ehrpower.engine.plan import make_trial, with_defaults
from ehrpower.engine.storage import Storage
from ehrpower.extract.reading import read_extract

ROOT = Path(__file__).parents[1]
FIXTURES = ROOT / "fixtures"


def need(present, reason):
    """Skip on a user's machine, but fail in CI, where everything must run."""
    if not present:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


def shared(relative):
    path = ROOT.parent / "shared" / relative
    need(path.exists(), f"needs ../shared/{relative}")
    return path


def rscript():
    need(shutil.which("Rscript"), "needs R with the survival package")
    return "Rscript"


def fixture_frame(name):
    return pl.read_csv(FIXTURES / f"{name}.csv", schema_overrides={"hospital": pl.String})


def extract_of(frame, **study):
    with Storage(frame).extract() as database:
        return read_extract(database, with_defaults(Study(**study)))


def trial_of(frame, **study):
    extract = extract_of(frame, **study)
    return make_trial(extract.study, extract.cells)


def query(path, sql):
    with duckdb.connect(path) as connection:
        return connection.execute(sql).fetchall()


def assert_agrees_with_r(fit, expected):
    """Within the tolerances of ../shared/reference/README.md, which R's own stopping rules set."""
    assert fit["status"] == "ok"
    assert fit["estimate"] == pytest.approx(expected["estimate"], abs=0.005 * expected["std_error"])
    assert fit["std_error"] == pytest.approx(expected["std_error"], rel=0.001)
    assert fit["cluster_variance"] == pytest.approx(
        expected["cluster_variance"], rel=0.02, abs=0.0002
    )
