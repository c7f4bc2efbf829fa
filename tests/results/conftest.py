import shutil

import polars as pl
import pytest

from ehrpower.engine.runner import Runner
from ehrpower.results.records import BatchResult
from tests.results.runs import write_extract


@pytest.fixture(scope="session")
def small_extract(tmp_path_factory):
    return write_extract(tmp_path_factory.mktemp("small") / "extract.duckdb")


@pytest.fixture
def small(tmp_path, small_extract):
    """In the folder that `cli` runs in."""
    return shutil.copy(small_extract, tmp_path / "extract.duckdb")


@pytest.fixture
def no_draws(monkeypatch):
    """For tests of how far a run goes, which need no simulation: odd replicates reject."""

    def batches(runner, plan, replicates, keep_weights=False):
        rows = pl.DataFrame({"replicate": replicates}).with_columns(
            drift=pl.lit("none"), period_sd=0.0
        )
        names = {"outcome": "died", "analysis": "cluster-t", "contrast": "treated", "status": "ok"}
        fits = rows.with_columns(
            **{key: pl.lit(name) for key, name in names.items()},
            effect=0.5,
            rejected=pl.col("replicate") % 2 == 1,
        )
        yield BatchResult(replicates, rows.with_columns(cluster=0, nth=0, arm=0), fits, None)

    monkeypatch.setattr(Runner, "batches", batches)
