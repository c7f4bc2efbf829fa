"""The linear model with cluster and cluster x period effects.

It is a function of two ratios to the residual variance: a for the cluster variance, and b for the
cluster x period variance. `summary` has the records pooled by cluster-period.
"""

import numpy as np

from ehrpower.arrays import Ints
from ehrpower.models import fit, nesting
from ehrpower.models.compiled import compiled
from ehrpower.models.covariance import failed
from ehrpower.models.fit import ModelFit
from ehrpower.models.linalg import add_outer, dot, factor_of, solve_lower, transposed
from ehrpower.models.lmm import plain
from ehrpower.models.lmm.plain import GREATEST_RATIO, SCAN_FACTOR, Criterion, LmmData, criterion
from ehrpower.models.nesting import Pair, Pools, Symmetric, pool_periods


def fit_nested_lmm(data: LmmData, cluster_period: Ints, periods: int, tested: int) -> ModelFit:
    """The model of `fit_lmm`, with an effect too for each group's `cluster_period`."""
    simpler = plain.fit_lmm(data, tested)
    if simpler.status != fit.OK:
        return simpler
    by_period = data._replace(cluster=cluster_period, clusters=data.clusters * periods)
    summary = plain.summarize(by_period)
    # In cluster-periods of one record, the period's effect is part of the residual.
    if not nesting.is_separable(summary.sizes, data.clusters) or summary.sizes.max() <= 1:
        return simpler
    return _minimize(summary, data.clusters, float(data.records.sum()), tested)


@compiled
def nested_criterion(summary: Pools, clusters: int, records: float, ratios: Pair) -> Criterion:
    """The `criterion` with both ratios. The second adds Σ log(1 + ratio n) over cluster-periods."""
    value, factor, df = criterion(pool_periods(summary, clusters, ratios[1]), records, ratios[0])
    return Criterion(value + _log_determinant(summary, ratios[1]), factor, df)


@compiled
def _log_determinant(summary: Pools, ratio: float) -> float:
    total = 0.0
    for size in summary.sizes:
        total += np.log1p(ratio * size)
    return total


@compiled
def _minimize(summary: Pools, clusters: int, records: float, tested: int) -> ModelFit:
    """Newton's method in the two ratios, from the best point of a grid."""
    least = plain.least_ratio(summary.sizes)
    a, b = _scan(summary, clusters, records, least)
    here = nested_criterion(summary, clusters, records, (a, b))
    for _ in range(fit.MAX_ITERATIONS):
        if max(a, b) >= GREATEST_RATIO or here.factor[-1, -1] == 0:  # No residual variance is left.
            return failed(tested, fit.NO_VARIATION)
        slope, curvature, expected, products = _derivatives(summary, clusters, here, (a, b))
        step = nesting.variance_step((-slope[0], -slope[1]), curvature, expected, (a, b))
        decrement = -slope[0] * step[0] - slope[1] * step[1]
        if not np.isfinite(decrement):
            break
        if decrement < fit.STEP_TOLERANCE:
            zero = fit.ZERO_VARIANCE * least
            a, b = (a if a > zero else 0.0), (b if b > zero else 0.0)
            return plain.finished(here, (a, b), curvature, products, tested)
        share, rounding = 1.0, 1e-13 * (abs(here.value) + records) * (1 + a + b)
        while True:
            moved = max(a + share * step[0], 0.0), max(b + share * step[1], 0.0)
            there = nested_criterion(summary, clusters, records, moved)
            if there.value <= here.value + rounding or share < 1e-10:
                break
            share /= 2
        if there.df != here.df:  # A column is lost to rounding.
            break
        (a, b), here = moved, there
    return failed(tested, fit.NOT_CONVERGED)


@compiled
def _scan(summary: Pools, clusters: int, records: float, least: float) -> Pair:
    """The best ratios on a grid, as the criterion can have several minima.

    Its determinants only grow with either ratio, and its residual sum of squares never falls below
    that within cluster-periods. So a line of the grid ends where those rule out anything better.
    """
    within = factor_of(summary.within)[-1, -1]
    best, lowest, df, b = (0.0, 0.0), np.inf, np.nan, 0.0
    while b < GREATEST_RATIO * SCAN_FACTOR:
        pools, offset, a = pool_periods(summary, clusters, b), _log_determinant(summary, b), 0.0
        while a < GREATEST_RATIO * SCAN_FACTOR:
            here = criterion(pools, records, a)
            if a == b == 0:
                df = here.df
            if here.df != df:
                break
            if here.value + offset < lowest - 1e-9:
                best, lowest = (a, b), here.value + offset
            gain = 2 * df * np.log(within / here.factor[-1, -1]) if within else np.inf
            if here.value + offset - gain > lowest:
                break
            a = max(a * SCAN_FACTOR, least + b / (SCAN_FACTOR * len(summary.sizes) / clusters))
        if a == 0:
            break
        b = max(b * SCAN_FACTOR, least)
    return best


@compiled
def _derivatives(
    summary: Pools, clusters: int, here: Criterion, ratios: Pair
) -> tuple[Pair, Symmetric, Symmetric, plain.Products]:
    """The criterion's slope, its observed and expected curvature, and the `Products`."""
    count, size = summary.means.shape
    p = size - 1
    columns = transposed(summary.means)
    solve_lower(here.factor, columns)
    trace, squares = nesting.traces(summary.sizes, clusters, ratios)
    # The curvature's three terms, from each fixed effect's column and then from the outcome's.
    first, mixed, second = np.zeros(size), np.zeros(size), np.zeros(size)

    # `rows` are the precision times the whitened means, and `summed` is their sum in a cluster.
    by_a, by_b = np.zeros((size, size)), np.zeros((size, size))
    weights, rows, summed = np.empty(count), np.empty((count, size)), np.empty(size)
    for k in range(clusters):
        total = 0.0
        for s in range(k, count, clusters):
            weights[s] = summary.sizes[s] / (1 + ratios[1] * summary.sizes[s])
            total += weights[s]
        shrink = 1 / (1 + ratios[0] * total)
        for j in range(size):
            summed[j] = weighted = spread = 0.0
            for s in range(k, count, clusters):
                summed[j] += shrink * weights[s] * columns[j, s]
            for s in range(k, count, clusters):
                rows[s, j] = weights[s] * (columns[j, s] - ratios[0] * summed[j])
                weighted += weights[s] * rows[s, j]
                spread += weights[s] * rows[s, j] ** 2
            first[j] += 2 * shrink * total * summed[j] ** 2
            mixed[j] += 2 * shrink * weighted * summed[j]
            second[j] += 2 * (spread - ratios[0] * shrink * weighted**2)
        add_outer(by_a, 1.0, summed)
    for s in range(count):
        add_outer(by_b, 1.0, rows[s])
    (slope_a, slope_b), (aa, ab, bb) = trace, squares
    for i in range(size):
        times = here.df if i == p else 1.0
        slope_a -= times * by_a[i, i]
        slope_b -= times * by_b[i, i]
        first[i] -= 2 * dot(by_a[i], by_a[i]) - by_a[i, i] ** 2
        mixed[i] -= 2 * dot(by_a[i], by_b[i]) - by_a[i, i] * by_b[i, i]
        second[i] -= 2 * dot(by_b[i], by_b[i]) - by_b[i, i] ** 2
        if i < p:
            aa, ab, bb = aa - first[i], ab - mixed[i], bb - second[i]
    times = here.df
    curvature = times * first[p] - aa, times * mixed[p] - ab, times * second[p] - bb
    # Where the fixed effects absorb a random one, rounding must not make this negative.
    expected = aa + fit.ALIASED * squares[0], ab, bb + fit.ALIASED * squares[2]
    return (slope_a, slope_b), curvature, expected, (by_a, by_b)
