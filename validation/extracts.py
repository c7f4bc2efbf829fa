"""Synthetic extracts with a known truth, and a way to work through many of them."""

import subprocess
import sys
import warnings
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import duckdb
import loky
import numpy as np
import polars as pl

from ehrpower import EhrpowerWarning


@cache
def demo_records() -> pl.DataFrame:
    """The stays that `ehrpower demo` writes, which are as many as the paper's."""
    with TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "ehrpower", "demo", folder, "--replicates", "1"]
        subprocess.run(command, check=True, capture_output=True)
        with duckdb.connect(Path(folder) / "extract.duckdb") as connection:
            return connection.sql("FROM baseline").pl()


def normal_clusters(clusters: int, size: int, icc: float, seed: int) -> pl.DataFrame:
    """Of equal size, with a total variance of 1."""
    random = np.random.RandomState(seed)
    hospital = np.repeat(np.arange(clusters), size)
    level = random.normal(0, icc**0.5, clusters)[hospital]
    return pl.DataFrame({"hospital": hospital, "y": random.normal(level, (1 - icc) ** 0.5)})


def stays(random: np.random.RandomState, count: int = 60_000, hospitals: int = 55) -> pl.DataFrame:
    """`hospital` and `discharge_time`, like those of the demo."""
    sizes = random.lognormal(0, 0.45, hospitals)
    hospital = random.choice(hospitals, count, p=sizes / sizes.sum())
    days = np.ceil(3 * random.lognormal(0, 0.68, count))
    return pl.DataFrame({"hospital": hospital, "discharge_time": days})


def with_events(
    records: pl.DataFrame, name: str, hazard: np.ndarray, random: np.random.RandomState
) -> pl.DataFrame:
    """`hazard` is each record's, per day."""
    wait, days = random.exponential(1 / hazard), records["discharge_time"].to_numpy()
    columns = {f"{name}_time": np.minimum(np.ceil(wait), days), f"{name}_event": wait < days}
    return records.with_columns(**columns)


def on_all_cores(work: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    """`work` should use one."""
    ignoring = {"initializer": warnings.simplefilter, "initargs": ("ignore", EhrpowerWarning)}
    return list(loky.get_reusable_executor(**ignoring).map(work, items))
