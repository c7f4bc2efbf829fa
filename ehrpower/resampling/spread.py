"""How an outcome's rate varies between the extract's clusters, and each one's posterior.

The prior comes from the method of moments, which is unbiased with few clusters, and for a binary
or continuous outcome gives the variance components of `check`'s ICC.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from ehrpower.arrays import Floats, Ints

# Records that do not vary within clusters would otherwise give a prior of no weight at all.
LEAST_NOISE = 1e-9


@dataclass(frozen=True)
class Spread:
    type: str
    totals: Floats
    sizes: Floats
    """Each cluster's records, exposure or expected events."""
    mean: float
    between: float
    """The variance of the clusters' true rates."""
    within: float
    """A cluster's observed rate has this sampling variance, over its size."""

    @property
    def rates(self) -> Floats:
        return _ratio(self.totals, self.sizes)

    def posterior(self, clusters: Ints, uniforms: Floats) -> Floats:
        """Quantiles of the clusters' true rates: normal, beta or gamma."""
        from scipy.special import betaincinv, gammaincinv, ndtri

        if self.between == 0:
            return np.full(uniforms.shape, self.mean)
        prior_size = max(self.within / self.between, LEAST_NOISE)
        total = self.totals[clusters] + self.mean * prior_size
        size = self.sizes[clusters] + prior_size
        if self.type == "continuous":
            return np.asarray(total / size + ndtri(uniforms) * np.sqrt(self.within / size))
        if self.type == "binary":
            return np.asarray(betaincinv(total, size - total, uniforms))
        # Counts that vary more than Poisson ones say that much less about their rate.
        dispersion = max(self.within / self.mean, LEAST_NOISE)
        return np.asarray(gammaincinv(total / dispersion, uniforms) * dispersion / size)


def spread_of(cells: pl.DataFrame, outcome_type: str) -> Spread:
    """`cells` has `cluster` and `records`, and one record's `y` and `size`."""
    cluster, records, y, size = (
        cells[key].to_numpy() for key in ("cluster", "records", "y", "size")
    )
    totals, sizes = (np.bincount(cluster, records * own).astype(float) for own in (y, size))
    if np.count_nonzero(sizes) < 2:  # An outer bootstrap can lose every event.
        return Spread(outcome_type, totals, sizes, 0.0, 0.0, 0.0)
    rates, pooled = _ratio(totals, sizes), totals.sum() / sizes.sum()
    within = pooled
    if outcome_type != "survival":
        freedom = (sizes - _ratio(np.bincount(cluster, records * size**2), sizes)).sum()
        squares = (records * (y - rates[cluster] * size) ** 2).sum()
        within = squares / freedom if freedom > LEAST_NOISE * sizes.sum() else 0.0
    excess = (sizes * (rates - pooled) ** 2).sum() - (np.count_nonzero(sizes) - 1) * within
    between = max(excess / (sizes.sum() - (sizes**2).sum() / sizes.sum()), 0.0)
    weights = _ratio(sizes, sizes * between + within) if between else sizes
    return Spread(outcome_type, totals, sizes, np.average(rates, weights=weights), between, within)


def _ratio(top: np.ndarray, bottom: np.ndarray) -> Floats:
    return np.asarray(np.divide(top, bottom, out=np.zeros(len(top)), where=bottom > 0))
