"""A linear model with a random cluster intercept, by REML. docs/explanation/fitters.md derives it.

Everything is a function of one number, the *ratio* of the cluster variance to the residual one.
"""

from typing import NamedTuple

import numpy as np

from ehrpower.arrays import Floats, Ints
from ehrpower.models.compiled import compiled
from ehrpower.models.limits import ALIASED, MAX_ITERATIONS
from ehrpower.models.linalg import add_outer, dot, factor_of, solve_lower
from ehrpower.models.pooling import Pools, pool
from ehrpower.models.status import INFINITE, NO_VARIATION, NOT_CONVERGED, OK

# With unequal clusters the criterion can have two minima, so a scan finds the deeper one. It runs
# from a cluster variance that the largest cluster could barely show, up to the greatest ratio.
LEAST_SHOWN, GREATEST_RATIO, SCAN_FACTOR = 0.05, 1e9, 3.0
RATIO_TOLERANCE = 1e-10


class Criterion(NamedTuple):
    value: float  # minus twice the restricted log-likelihood, less a constant
    factor: Floats  # `cholesky` of the weighted products; its last pivot is the residual one
    freedom: float  # residual degrees of freedom


@compiled
def fit_lmm(
    x: Floats, start: Ints, records: Floats, sums: Floats, squares: Floats
) -> tuple[float, float, float, int, float]:
    """The last fixed effect, its standard error, the cluster variance, a status, and
    Satterthwaite's degrees of freedom.

    A row of `x` is a group, with its records and their outcomes' sum and sum of squares. Cluster k
    has groups start[k] to start[k + 1].
    """
    p, cluster, count = x.shape[1], np.empty(len(x), np.int32), 0.0
    for k in range(len(start) - 1):
        for g in range(start[k], start[k + 1]):
            cluster[g] = k
            count += records[g]
    summary = summarize(x, cluster, len(start) - 1, records, sums, squares)
    here = criterion(summary, count, 0.0)
    if here.factor[p - 1, p - 1] == 0:
        return np.nan, np.nan, np.nan, INFINITE, np.nan
    scale = 0.0
    for square in squares:
        scale += square
    if here.freedom < 1 or not 0 < here.factor[p, p] ** 2 * ALIASED * scale < 1:
        return np.nan, np.nan, np.nan, NO_VARIATION, np.nan

    least = least_ratio(summary.sizes)
    ratio, tried = 0.0, least
    while tried < GREATEST_RATIO * SCAN_FACTOR:
        there = criterion(summary, count, tried)
        if there.value < here.value - 1e-9 and there.freedom == here.freedom:
            ratio, here = tried, there
        tried *= SCAN_FACTOR
    if ratio >= GREATEST_RATIO or here.factor[p, p] == 0:  # Nothing varies within clusters.
        return np.nan, np.nan, np.nan, NO_VARIATION, np.nan

    low, high = ratio / SCAN_FACTOR if ratio > least else 0.0, max(ratio * SCAN_FACTOR, least)
    for _ in range(MAX_ITERATIONS):
        slope, curvature, growth = _derivatives(summary, here, ratio)
        if slope > 0:
            high = ratio
        else:
            low = ratio
        step = -slope / curvature
        if min(abs(step), high - low) <= RATIO_TOLERANCE * (ratio + least):
            estimate, std_error, residual = wald_terms(here)
            # Half the variance of the log of the squared standard error, by the delta method.
            doubt = 1 / here.freedom + (growth**2 / curvature if ratio > 0 < curvature else 0.0)
            return estimate, std_error, ratio * residual, OK, 1 / doubt
        ratio = ratio + step if low < ratio + step < high else (low + high) / 2
        here = criterion(summary, count, ratio)
    return np.nan, np.nan, np.nan, NOT_CONVERGED, np.nan


@compiled
def summarize(
    x: Floats, key: Ints, count: int, records: Floats, sums: Floats, squares: Floats
) -> Pools:
    """Pools the groups by `key`. Columns are the p fixed effects', then the outcome."""
    groups, p = x.shape
    rows, within_groups = np.zeros((groups, p + 1)), 0.0
    for g in range(groups):
        if records[g] > 0:
            for j in range(p):
                rows[g, j] = x[g, j]
            rows[g, p] = sums[g] / records[g]
            within_groups += squares[g] - sums[g] * rows[g, p]
    pools = pool(rows, records, key, count)
    pools.within[p, p] += within_groups
    return pools


@compiled
def least_ratio(sizes: Floats) -> float:
    least = np.inf
    for size in sizes:
        least = min(least, LEAST_SHOWN / size)
    return least


@compiled
def wald_terms(here: Criterion) -> tuple[float, float, float]:
    """The last fixed effect, its standard error, and the residual variance."""
    residual, unit = 1 / (float(here.factor[-1, -1]) ** 2 * here.freedom), here.factor[-2, -2]
    return here.factor[-1, -2] * unit, unit * np.sqrt(residual), residual


@compiled
def criterion(summary: Pools, records: float, ratio: float) -> Criterion:
    products, value, freedom = summary.within.copy(), 0.0, records
    for k in range(len(summary.sizes)):
        size = summary.sizes[k]
        add_outer(products, size / (1 + ratio * size), summary.means[k])
        value += np.log1p(ratio * size)
    factor = factor_of(products)
    for j in range(len(factor) - 1):
        if factor[j, j] > 0:
            value -= 2 * np.log(factor[j, j])
            freedom -= 1
    residual = factor[-1, -1]
    return Criterion(
        value - 2 * freedom * np.log(residual) if residual else -np.inf, factor, freedom
    )


@compiled
def _derivatives(summary: Pools, here: Criterion, ratio: float) -> tuple[float, float, float]:
    """In the ratio: the criterion's slope and curvature, and the slope of the log of the last
    fixed effect's variance."""
    clusters, size = summary.means.shape
    p = size - 1
    # Whitened, a cluster's means are its leverages and then its residual, over the root of the RSS.
    columns = np.empty((size, clusters))
    for k in range(clusters):
        for j in range(size):
            columns[j, k] = summary.means[k, j]
    solve_lower(here.factor, columns)
    products, row = np.zeros((size, size)), np.empty(size)
    slope = curvature = 0.0
    for k in range(clusters):
        weight = summary.sizes[k] / (1 + ratio * summary.sizes[k])
        for j in range(size):
            row[j] = columns[j, k]
        add_outer(products, weight**2, row)
        share = dot(row[:p], row) + here.freedom * row[p] ** 2
        slope += weight - weight**2 * share
        curvature += 2 * weight**3 * share - weight**2
    for i in range(size):
        times = here.freedom if i == p else 1.0
        curvature -= times * (products[i, i] ** 2 + 2 * dot(products[i, :i], products[i]))
    return slope, curvature, products[p - 1, p - 1] - products[p, p]
