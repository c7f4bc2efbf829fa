"""Times that differ only by rounding error, as 5.3 - 2.1 and 4.2 - 1.0 do, are the same time."""

from collections.abc import Sequence

import numpy as np
import polars as pl

# Relative to a typical time. R's coxph ties times at the same distance, so refits there agree.
TOLERANCE = float(np.sqrt(np.finfo(np.float64).eps))


def merge_near_ties(rows: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    """Give each run of nearly equal times, across all these columns, its least value."""
    times = np.unique(rows.select(keys).to_numpy())
    times = times[np.isfinite(times) & (times >= 0)]
    if len(times) < 2:
        return rows
    is_least = np.diff(times, prepend=-np.inf) > TOLERANCE * np.median(times)
    if is_least.all():
        return rows
    least = times[is_least][np.cumsum(is_least) - 1]
    return rows.with_columns(pl.col(keys).replace(times[~is_least], least[~is_least]))
