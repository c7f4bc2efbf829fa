"""How far clusters' true levels move between two halves of an extract.

The model is outcome ~ half + (1 | cluster) + (1 | cluster:half). Every array is (clusters, 2), and
a cluster's half may be empty.
"""

from collections.abc import Callable
from functools import cache
from math import exp, expm1, inf, isnan, log, log1p, sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq, minimize

from ehrpower.arrays import Floats, Ints
from ehrpower.models.fit import OK
from ehrpower.models.glmm.fitter import STARTING_PERIOD_VARIANCE, maximize, quadrature
from ehrpower.models.glmm.groups import GlmmData
from ehrpower.models.lmm.nested import fit_nested_lmm, nested_criterion
from ehrpower.models.lmm.plain import LmmData, residual_variance, summarize
from ehrpower.models.nesting import cluster_periods_of

# The deviance rises by this number's square at the ends of a 95% interval.
NORMAL_QUANTILE = 1.959963984540054
# On a log scale, an SD of 10 is a factor of 20,000: a bound beyond it is none.
GREATEST_LOG_SD = 10.0


class Drift(NamedTuple):
    """The cluster x period SD, and its 95% profile-likelihood interval."""

    sd: float
    low: float  # exactly 0 unless the data exclude it
    high: float  # infinite if the data cannot bound it


# What data give that cannot tell drift from the other variation, or that cannot be fitted.
UNKNOWN = Drift(0.0, 0.0, inf)


def binary_drift(events: ArrayLike, records: ArrayLike) -> Drift:
    """In log odds."""
    events, records = _halves(events, records)
    return _event_drift(events, records - events, 1.0)


def rate_drift(events: ArrayLike, exposure: ArrayLike) -> Drift:
    """In log rates. `exposure` may be expected events, and neither need be whole numbers."""
    events, exposure = _halves(events, exposure)
    # The model gives no chance to an event without exposure, and so can learn nothing from one.
    return _event_drift(events * (exposure > 0), exposure, 0.0)


def continuous_drift(records: ArrayLike, sums: ArrayLike, squares: ArrayLike) -> Drift:
    """In the outcome's units, by REML. Centre the outcome before summing its squares."""
    records, sums, squares = _halves(records, sums, squares)
    if not _are_comparable(records) or records.max() <= 1:
        return UNKNOWN
    clusters, count = len(records), float(records.sum())
    x, cluster, cluster_period = _layout(clusters)
    data = LmmData(x, cluster, clusters, records.ravel(), sums.ravel(), squares.ravel())
    *_, variance, period_variance, status, _ = fit_nested_lmm(data, cluster_period, 2, 1)
    if status != OK:
        return UNKNOWN
    pools = summarize(data._replace(cluster=cluster_period, clusters=2 * clusters))
    size, spread = count / np.count_nonzero(records), sqrt(clusters / 2)
    usual = residual_variance(nested_criterion(pools, clusters, count, (1.0, 1.0)))

    def profile(sd: float) -> float:
        noise = sd**2 + usual / size

        def deviance(at: Floats) -> float:
            """`at` has the cluster and residual variances, in about their standard errors."""
            residual = usual * exp(at[1] / sqrt(count))
            ratios = noise * expm1(at[0] / spread) / residual, sd**2 / residual
            here = nested_criterion(pools, clusters, count, ratios)
            # The criterion is at its own best residual variance.
            excess = residual_variance(here) / residual
            return here.value + here.df * (excess - 1 - log(excess))

        guess = spread * log1p(variance / noise), 0.0
        base = deviance(np.array(guess))  # The stopping rule is relative to the value.
        bounds = (0, guess[0] + 20 * spread), (-20 * sqrt(count), 20 * sqrt(count))
        options = {"eps": 1e-5, "gtol": 1e-3}
        best = minimize(lambda at: deviance(at) - base, guess, bounds=bounds, options=options)
        return base + float(best.fun)

    unit = sqrt(usual / size)
    return _interval(
        profile, sqrt(period_variance), unit, 1e3 * sqrt(usual + variance + period_variance)
    )


def _event_drift(events: Floats, rest: Floats, dispersion: float) -> Drift:
    if (events < 0).any() or (rest < 0).any():
        raise ValueError("Drift needs counts from 0 up, and no more binary events than records.")
    if not _are_comparable(events + rest):
        return UNKNOWN
    x, _, cluster_period = _layout(len(events))
    start = np.arange(0, events.size + 1, 2, dtype=np.int32)
    columns = events.ravel(), rest.ravel(), np.ones(events.size), np.zeros(0)
    data = GlmmData(x, start, *columns, *quadrature(1), dispersion, 2, cluster_period)
    top, _ = maximize(data, STARTING_PERIOD_VARIANCE, True, 1)
    if top.status != OK:
        return UNKNOWN
    unit = min(sqrt(events.size / events.sum()), 1.0)

    def profile(sd: float) -> float:
        return -2 * maximize(data, sd**2, False, 1)[1]

    return _interval(profile, sqrt(top.period_variance), unit, GREATEST_LOG_SD)


def _interval(profile: Callable[[float], float], sd: float, unit: float, greatest: float) -> Drift:
    """`profile` is the least deviance at an SD, or NaN where it cannot be found. `unit` is about
    the sampling error of one cluster's half."""
    least = profile(sd)

    @cache
    def excess(at: float) -> float:
        """Nearly linear on each side of `sd`. An SD that cannot be fitted is not excluded."""
        rise = profile(at) - least
        return (0.0 if isnan(rise) else sqrt(max(rise, 0.0))) - NORMAL_QUANTILE

    def end(inside: float, outside: float) -> float:
        return float(brentq(excess, inside, outside, xtol=1e-5 * unit, rtol=1e-5))

    low = end(sd, 0.0) if excess(0.0) > 0 else 0.0
    inside, outside = sd, 1.25 * sd + unit / 2
    while excess(outside) <= 0:
        if outside >= greatest:
            return Drift(sd, low, inf)
        inside, outside = outside, min(2 * outside, greatest)
    return Drift(sd, low, end(inside, outside))


def _halves(*arrays: ArrayLike) -> list[Floats]:
    halves = [np.array(array, np.float64, order="C") for array in arrays]
    if any(own.shape != (len(halves[0]), 2) or not np.isfinite(own).all() for own in halves):
        raise ValueError("Drift needs finite arrays of one shape, (clusters, 2).")
    return halves


def _are_comparable(sizes: Floats) -> bool:
    """Whether two clusters have both halves. The change in one alone is the half's own effect."""
    return bool((sizes > 0).all(axis=1).sum() >= 2)


def _layout(clusters: int) -> tuple[Floats, Ints, Ints]:
    """The model matrix, and each row's cluster and cluster-period."""
    cluster, half = np.indices((clusters, 2), np.int32).reshape(2, -1)
    x = np.column_stack([np.ones(len(half)), half])
    return x, cluster, cluster_periods_of(cluster, half, clusters)
