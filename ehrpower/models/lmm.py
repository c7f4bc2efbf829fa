"""A linear model with a random cluster intercept, by REML. docs/explanation/fitters.md derives it.

Everything is a function of one number, the *ratio* of the cluster variance to the residual one.
"""

from typing import NamedTuple

import numpy as np

from ehrpower.arrays import Floats, Ints
from ehrpower.models.compiled import compiled
from ehrpower.models.covariance import (
    cross_products,
    failed,
    inverse_columns,
)
from ehrpower.models.fit import (
    ALIASED,
    INFINITE,
    MAX_ITERATIONS,
    NO_VARIATION,
    NOT_CONVERGED,
    OK,
    STEP_TOLERANCE,
    ZERO_VARIANCE,
    ModelFit,
)
from ehrpower.models.linalg import add_outer, dot, factor_of, solve_lower
from ehrpower.models.nesting import (
    Pair,
    Pools,
    Symmetric,
    is_separable,
    pool,
    pool_periods,
    traces,
    variance_step,
)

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
    x: Floats, start: Ints, records: Floats, sums: Floats, squares: Floats, tested: int
) -> ModelFit:
    """Each tested coefficient has its own degrees of freedom, by Satterthwaite's method.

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
    for j in range(p - tested, p):
        if here.factor[j, j] == 0:
            return failed(tested, INFINITE)
    scale = 0.0
    for square in squares:
        scale += square
    if here.freedom < 1 or not 0 < here.factor[p, p] ** 2 * ALIASED * scale < 1:
        return failed(tested, NO_VARIATION)

    least = least_ratio(summary.sizes)
    ratio, tried = 0.0, least
    while tried < GREATEST_RATIO * SCAN_FACTOR:
        there = criterion(summary, count, tried)
        if there.value < here.value - 1e-9 and there.freedom == here.freedom:
            ratio, here = tried, there
        tried *= SCAN_FACTOR
    if ratio >= GREATEST_RATIO or here.factor[p, p] == 0:  # Nothing varies within clusters.
        return failed(tested, NO_VARIATION)

    low, high = ratio / SCAN_FACTOR if ratio > least else 0.0, max(ratio * SCAN_FACTOR, least)
    for _ in range(MAX_ITERATIONS):
        slope, curvature, products = _derivatives(summary, here, ratio)
        if slope > 0:
            high = ratio
        else:
            low = ratio
        step = -slope / curvature
        if min(abs(step), high - low) <= RATIO_TOLERANCE * (ratio + least):
            return _finished(
                here, (ratio, 0.0), (curvature, 0.0, 0.0), (products, products), tested
            )
        ratio = ratio + step if low < ratio + step < high else (low + high) / 2
        here = criterion(summary, count, ratio)
    return failed(tested, NOT_CONVERGED)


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
def residual_variance(here: Criterion) -> float:
    return 1 / (float(here.factor[-1, -1]) ** 2 * here.freedom)


@compiled
def _finished(
    here: Criterion,
    ratios: Pair,
    curvature: Symmetric,
    products: tuple[Floats, Floats],
    tested: int,
) -> ModelFit:
    """The fit at the criterion's minimum. `curvature` and `products` are its derivatives there."""
    p, residual = len(here.factor) - 1, residual_variance(here)
    columns = inverse_columns(here.factor, p, tested)
    estimates, df = np.zeros(tested), np.empty(tested)
    for c in range(tested):
        for j in range(p):
            estimates[c] += columns[j, c] * here.factor[p, j]
        growth = _growth(products[0], columns, c), _growth(products[1], columns, c)
        # This is half the variance of the log of the squared standard error, by the delta method.
        df[c] = 1 / (1 / here.freedom + _doubt(growth, curvature, ratios))
    covariance = cross_products(columns, residual)
    return ModelFit(estimates, covariance, df, ratios[0] * residual, ratios[1] * residual, OK)


@compiled
def _growth(products: Floats, columns: Floats, c: int) -> float:
    """The slope, in one ratio, of the log of tested coefficient c's variance."""
    form = length = 0.0
    for i in range(len(columns)):
        length += columns[i, c] ** 2
        for j in range(i + 1):
            form += (1 if i == j else 2) * columns[i, c] * products[i, j] * columns[j, c]
    return form / length - float(products[-1, -1])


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
def _derivatives(summary: Pools, here: Criterion, ratio: float) -> tuple[float, float, Floats]:
    """In the ratio: the criterion's slope and curvature, and the `products` of `_growth`."""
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
    return slope, curvature, products


def fit_nested_lmm(
    x: Floats,
    start: Ints,
    slot: Ints,
    periods: int,
    records: Floats,
    sums: Floats,
    squares: Floats,
    tested: int,
) -> ModelFit:
    """The model of `fit_lmm`, with a cluster x period effect too.

    `slot` is each group's, as `nesting` numbers them.
    """
    plain = fit_lmm(x, start, records, sums, squares, tested)
    if plain.status != OK:
        return plain
    clusters = len(start) - 1
    slots = summarize(x, slot, clusters * periods, records, sums, squares)
    # In slots of one record, the period's effect is part of the residual.
    if not is_separable(slots.sizes, clusters) or slots.sizes.max() <= 1:
        return plain
    return _minimize(slots, clusters, float(records.sum()), tested)


@compiled
def nested_criterion(slots: Pools, clusters: int, records: float, ratios: Pair) -> Criterion:
    value, factor, freedom = criterion(pool_periods(slots, clusters, ratios[1]), records, ratios[0])
    return Criterion(value + _log_determinant(slots, ratios[1]), factor, freedom)


@compiled
def _log_determinant(slots: Pools, ratio: float) -> float:
    total = 0.0
    for size in slots.sizes:
        total += np.log1p(ratio * size)
    return total


@compiled
def _minimize(slots: Pools, clusters: int, records: float, tested: int) -> ModelFit:
    least = least_ratio(slots.sizes)
    a, b = _scan(slots, clusters, records, least)
    here = nested_criterion(slots, clusters, records, (a, b))
    for _ in range(MAX_ITERATIONS):
        if max(a, b) >= GREATEST_RATIO or here.factor[-1, -1] == 0:  # Nothing varies within slots.
            return failed(tested, NO_VARIATION)
        slope, curvature, expected, products = _nested_derivatives(slots, clusters, here, (a, b))
        step = variance_step((-slope[0], -slope[1]), curvature, expected, (a, b))
        decrement = -slope[0] * step[0] - slope[1] * step[1]
        if not np.isfinite(decrement):
            break
        if decrement < STEP_TOLERANCE:
            a, b = (
                (a if a > ZERO_VARIANCE * least else 0.0),
                (b if b > ZERO_VARIANCE * least else 0.0),
            )
            return _finished(here, (a, b), curvature, products, tested)
        share, rounding = 1.0, 1e-13 * (abs(here.value) + records) * (1 + a + b)
        while True:
            moved = max(a + share * step[0], 0.0), max(b + share * step[1], 0.0)
            there = nested_criterion(slots, clusters, records, moved)
            if there.value <= here.value + rounding or share < 1e-10:
                break
            share /= 2
        if there.freedom != here.freedom:  # A column is lost to rounding.
            break
        (a, b), here = moved, there
    return failed(tested, NOT_CONVERGED)


@compiled
def _scan(slots: Pools, clusters: int, records: float, least: float) -> Pair:
    """The best ratios on a grid, as the criterion can have several minima.

    Its determinants only grow with either ratio, and its residual sum of squares never falls below
    that within slots. So each line of the grid ends where those two rule out anything better.
    """
    within = factor_of(slots.within)[-1, -1]
    best, lowest, freedom, b = (0.0, 0.0), np.inf, np.nan, 0.0
    while b < GREATEST_RATIO * SCAN_FACTOR:
        pools, offset, a = pool_periods(slots, clusters, b), _log_determinant(slots, b), 0.0
        while a < GREATEST_RATIO * SCAN_FACTOR:
            here = criterion(pools, records, a)
            if a == b == 0:
                freedom = here.freedom
            if here.freedom != freedom:
                break
            if here.value + offset < lowest - 1e-9:
                best, lowest = (a, b), here.value + offset
            gain = 2 * freedom * np.log(within / here.factor[-1, -1]) if within else np.inf
            if here.value + offset - gain > lowest:
                break
            a = max(a * SCAN_FACTOR, least + b / (SCAN_FACTOR * len(slots.sizes) / clusters))
        if a == 0:
            break
        b = max(b * SCAN_FACTOR, least)
    return best


@compiled
def _nested_derivatives(
    slots: Pools, clusters: int, here: Criterion, ratios: Pair
) -> tuple[Pair, Symmetric, Symmetric, tuple[Floats, Floats]]:
    """In the ratios: the criterion's slope, its curvature, what that is expected to be, and the
    `products` of `_growth` for each ratio."""
    count, size = slots.means.shape
    p = size - 1
    columns = np.empty((size, count))
    for s in range(count):
        for j in range(size):
            columns[j, s] = slots.means[s, j]
    solve_lower(here.factor, columns)
    trace, squares = traces(slots.sizes, clusters, ratios)
    # The curvature's three terms, from each fixed effect's column and then from the outcome's.
    first, mixed, second = np.zeros(size), np.zeros(size), np.zeros(size)

    # `rows` are the precision times the whitened means, and `summed` is their sum in a cluster.
    by_a, by_b = np.zeros((size, size)), np.zeros((size, size))
    weights, rows, summed = np.empty(count), np.empty((count, size)), np.empty(size)
    for k in range(clusters):
        total = 0.0
        for s in range(k, count, clusters):
            weights[s] = slots.sizes[s] / (1 + ratios[1] * slots.sizes[s])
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
        times = here.freedom if i == p else 1.0
        slope_a -= times * by_a[i, i]
        slope_b -= times * by_b[i, i]
        first[i] -= 2 * dot(by_a[i], by_a[i]) - by_a[i, i] ** 2
        mixed[i] -= 2 * dot(by_a[i], by_b[i]) - by_a[i, i] * by_b[i, i]
        second[i] -= 2 * dot(by_b[i], by_b[i]) - by_b[i, i] ** 2
        if i < p:
            aa, ab, bb = aa - first[i], ab - mixed[i], bb - second[i]
    times = here.freedom
    curvature = times * first[p] - aa, times * mixed[p] - ab, times * second[p] - bb
    # Where the fixed effects absorb a random one, rounding must not make this negative.
    expected = aa + ALIASED * squares[0], ab, bb + ALIASED * squares[2]
    return (slope_a, slope_b), curvature, expected, (by_a, by_b)


@compiled
def _doubt(growth: Pair, curvature: Symmetric, ratios: Pair) -> float:
    """growth' curvature⁻¹ growth, over the ratios that are not held at zero."""
    doubt, rest, pivot = 0.0, growth[1], curvature[2]
    if ratios[0] > 0 < curvature[0]:
        doubt = growth[0] ** 2 / curvature[0]
        rest -= growth[0] * curvature[1] / curvature[0]
        pivot -= curvature[1] ** 2 / curvature[0]
    # Where the fixed effects leave only a sum of the two to estimate, the pivot is rounding error.
    return doubt + rest**2 / pivot if ratios[1] > 0 and pivot > 1e-8 * curvature[2] > 0 else doubt
