"""From fits to power, and to the paired difference in power between analyses, with intervals."""

from statistics import NormalDist

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from ehrpower.arrays import Floats

CONFIDENCE = 0.95
SCENARIO = ["outcome", "analysis", "effect", "drift", "period_sd", "contrast"]


def clopper_pearson(successes: ArrayLike, trials: ArrayLike) -> tuple[Floats, Floats]:
    from scipy.special import betaincinv

    k, n, tail = np.asarray(successes, float), np.asarray(trials, float), (1 - CONFIDENCE) / 2
    low = np.where(k == 0, 0.0, betaincinv(k, n - k + 1, tail))
    high = np.where(k == n, 1.0, betaincinv(k + 1, n - k, 1 - tail))
    return low, high


def exceeds(successes: int, trials: int, chance: float, looks: int) -> bool:
    """Whether the share is above that `chance`, allowing by Bonferroni's rule for so many `looks`.
    With one look, that is whether its Clopper-Pearson interval lies above."""
    from scipy.special import bdtrc

    return bool(bdtrc(successes - 1, trials, chance) < (1 - CONFIDENCE) / 2 / looks)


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


def add_pairs(pairs: pl.DataFrame | None, fits: pl.DataFrame) -> pl.DataFrame:
    """Each later analysis of an outcome against its first: the replicates that only one of the two
    rejected in, with these fits counted in. `fits` is in the study's order."""
    same_data, rejected = (
        ["outcome", "effect", "drift", "period_sd", "contrast", "replicate"],
        pl.col("rejected"),
    )
    counts = fits.select(
        *SCENARIO,
        reference=pl.col("analysis").first().over("outcome"),
        replicates=pl.lit(1, pl.Int32),
        only_analysis=(rejected & ~rejected.first().over(same_data)).cast(pl.Int32),
        only_reference=(~rejected & rejected.first().over(same_data)).cast(pl.Int32),
    ).filter(pl.col("analysis") != pl.col("reference"))
    both = counts if pairs is None else pl.concat([pairs, counts])
    return both.group_by(*SCENARIO, "reference", maintain_order=True).sum()


def with_difference(pairs: pl.DataFrame, power: pl.DataFrame) -> pl.DataFrame:
    """Where either power is unknown, so is the difference."""
    wins, losses, n = (
        pairs[key].to_numpy() for key in ("only_analysis", "only_reference", "replicates")
    )
    low, high = tango(wins, losses, n)
    unknown = set(power.filter(pl.col("power").is_null()).select(SCENARIO).rows())
    known = [
        not unknown & {(outcome, analysis, *rest), (outcome, reference, *rest)}
        for outcome, analysis, *rest, reference in pairs.select(*SCENARIO, "reference").rows()
    ]
    columns = {"difference": (wins - losses) / n, "ci_low": low, "ci_high": high}
    return pairs.with_columns(
        pl.Series(name, np.where(known, values, np.nan), nan_to_null=True)
        for name, values in columns.items()
    )


def tango(wins: ArrayLike, losses: ArrayLike, pairs: ArrayLike) -> tuple[Floats, Floats]:
    """Tango's score interval for (wins - losses) / pairs. It keeps its coverage, and has a width,
    when few pairs or none disagree, and it excludes 0 exactly when McNemar's test rejects."""
    b, c, n = (np.asarray(values, float) for values in (wins, losses, pairs))
    z = NormalDist().inv_cdf((1 + CONFIDENCE) / 2)

    def limit(bound: float) -> Floats:
        inside, outside = (b - c) / n, np.full_like(n, bound)
        for _ in range(50):
            delta = (inside + outside) / 2
            # The likeliest chance of a loss, were the difference delta, solves a quadratic.
            linear = (2 * n - b + c) * delta - b - c
            root = np.sqrt(np.maximum(linear**2 + 8 * n * c * delta * (1 - delta), 0))
            variance = n * ((root - linear) / (2 * n) + delta * (1 - delta))
            is_inside = (b - c - n * delta) ** 2 <= z**2 * variance
            inside, outside = np.where(is_inside, (delta, outside), (inside, delta))
        return np.asarray(inside)

    return limit(-1), limit(1)
