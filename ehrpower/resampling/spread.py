"""How an outcome's rate varies between the extract's clusters, and each one's posterior.

The prior comes from the method of moments, which is unbiased with few clusters. A resample keeps
each stratum's size and each record's covariates, so what those explain is not noise.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from ehrpower.arrays import Floats, Ints
from ehrpower.resampling.expected import expected_rates

# Records that do not vary within strata would otherwise give a prior of no weight at all.
LEAST_NOISE = 1e-9
NO_COVARIATES = np.zeros((0, 0))


@dataclass(frozen=True)
class Spread:
    """Arrays are by cluster."""

    type: str
    totals: Floats
    sizes: Floats
    """Records, exposure or expected events."""
    planned_rates: Floats
    """With the strata in the proportions that the trial will have."""
    means: Floats
    """The prior's, which differ only with the clusters' covariates."""
    between: float
    """The variance of the true rates about those."""
    within: float
    """A cluster's observed rate has this sampling variance, over its size."""
    dispersion: float
    """That variance over a binomial or Poisson one."""

    @property
    def rates(self) -> Floats:
        return _ratio(self.totals, self.sizes)

    def posterior(self, clusters: Ints, uniforms: Floats) -> Floats:
        """Quantiles of the clusters' true rates: normal, beta or gamma."""
        from scipy.special import betaincinv, gammaincinv, ndtri

        if self.between == 0:
            return np.broadcast_to(self.means[clusters], uniforms.shape)
        prior_size = max(self.within / self.between, LEAST_NOISE)
        total = self.totals[clusters] + self.means[clusters] * prior_size
        size = self.sizes[clusters] + prior_size
        if self.type == "continuous":
            return np.asarray(total / size + ndtri(uniforms) * np.sqrt(self.within / size))
        # Outcomes that vary more say that much less about their rate.
        events, size = np.maximum(total / self.dispersion, 1e-300), size / self.dispersion
        if self.type == "binary":
            return np.asarray(betaincinv(events, np.maximum(size - events, 1e-300), uniforms))
        return np.asarray(gammaincinv(events, uniforms) / size)


def spread_of(cells: pl.DataFrame, outcome_type: str, covariates: Floats = NO_COVARIATES) -> Spread:
    """`cells` are the rows of sql/moving/sizes.sql."""
    cluster, stratum, profile, records, planned, y, size = (
        cells[key].to_numpy()
        for key in ("cluster", "stratum", "profile", "records", "planned", "y", "size")
    )

    def sums(values: np.ndarray, by: Ints = cluster) -> Floats:
        return np.bincount(by, values).astype(float)

    totals, sizes = sums(records * y), sums(records * size)
    seen = outcome_type, totals, sizes, _ratio(sums(planned * y), sums(planned * size))
    if np.count_nonzero(sizes) < 2:  # An outer bootstrap can lose every event.
        return Spread(*seen, _ratio(totals, sizes), 0.0, 0.0, 1.0)
    pooled = totals.sum() / sizes.sum()
    expected = size * expected_rates(covariates, profile, records * y, records * size, outcome_type)

    within = pooled
    if outcome_type != "survival":
        in_strata = sums(records * size, stratum)
        freedom = (in_strata - _ratio(sums(records * size**2, stratum), in_strata)).sum()
        offsets = _ratio(sums(records * (y - expected), stratum), in_strata)
        squares = (records * (y - expected - offsets[stratum] * size) ** 2).sum()
        within = squares / freedom if freedom > LEAST_NOISE * sizes.sum() else 0.0

    usual = np.where(sizes > 0, _ratio(sums(records * expected), sizes), pooled)
    gaps = _ratio(totals, sizes) - usual
    excess = (sizes * gaps**2).sum() - (np.count_nonzero(sizes) - 1) * within
    between = max(excess / (sizes.sum() - (sizes**2).sum() / sizes.sum()), 0.0)
    gap = np.average(gaps, weights=_ratio(sizes, sizes * between + within) if between else sizes)
    if outcome_type == "continuous":
        return Spread(*seen, usual + gap, between, within, 1.0)
    is_binary = outcome_type == "binary"
    means = np.minimum(usual * (1 + gap / (pooled or 1)), 1 if is_binary else np.inf)
    plain = pooled * (1 - pooled) - between if is_binary else pooled
    return Spread(
        *seen, means, between, within, max(within / plain, LEAST_NOISE) if plain > 0 else 1
    )


def _ratio(top: np.ndarray, bottom: np.ndarray) -> Floats:
    return np.asarray(np.divide(top, bottom, out=np.zeros(len(top)), where=bottom > 0))
