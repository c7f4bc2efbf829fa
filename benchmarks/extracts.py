"""The synthetic extracts that the benchmarks run on, all variations of the demo's."""

from pathlib import Path

import duckdb
import numpy as np
import polars as pl

from ehrpower.sources.demo import EVENTS, demo_records


def hard_records() -> pl.DataFrame:
    """With continuous times and a continuous `age`, so that every stay is a cell of its own."""
    records, random = demo_records(), np.random.RandomState(2)
    # One fraction for all of a stay's times keeps its events before its discharge.
    early = pl.Series(random.uniform(0, 1, len(records)))
    times = pl.col("discharge_time", *(f"{name}_time" for name in EVENTS))
    return records.with_columns(times - early, age=random.normal(62, 17, len(records)))


def write_extract(records: pl.DataFrame, path: Path) -> Path:
    with duckdb.connect(path) as connection:
        connection.register("records", records)
        connection.execute("CREATE TABLE baseline AS FROM records")
    return path
