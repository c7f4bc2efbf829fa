"""From fits to power, with exact intervals."""

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from ehrpower.arrays import Floats
from ehrpower.results.records import SCENARIO

CONFIDENCE = 0.95


def clopper_pearson(successes: ArrayLike, trials: ArrayLike) -> tuple[Floats, Floats]:
    from scipy.special import betaincinv

    k, n, tail = np.asarray(successes, float), np.asarray(trials, float), (1 - CONFIDENCE) / 2
    low = np.where(k == 0, 0.0, betaincinv(k, n - k + 1, tail))
    high = np.where(k == n, 1.0, betaincinv(k + 1, n - k, 1 - tail))
    return low, high


def add_fits(tallies: pl.DataFrame | None, fits: pl.DataFrame) -> pl.DataFrame:
    """Each scenario's `replicates`, `rejections` and `failures`, with these fits counted in."""
    counts = fits.select(
        *SCENARIO,
        replicates=pl.lit(1, pl.Int32),
        rejections=pl.col("rejected").cast(pl.Int32),
        failures=(pl.col("status") != "ok").cast(pl.Int32),
    )
    both = counts if tallies is None else pl.concat([tallies, counts])
    return both.group_by(SCENARIO, maintain_order=True).sum()


def with_power(tallies: pl.DataFrame) -> pl.DataFrame:
    """A failed fit is no rejection. Where every fit failed, power is unknown and not zero."""
    rejections, replicates = tallies["rejections"].to_numpy(), tallies["replicates"].to_numpy()
    low, high = clopper_pearson(rejections, replicates)
    columns = {"power": rejections / replicates, "ci_low": low, "ci_high": high}
    known = pl.col("failures") < pl.col("replicates")
    return tallies.with_columns(
        pl.when(known).then(pl.Series(values)).alias(name) for name, values in columns.items()
    )
