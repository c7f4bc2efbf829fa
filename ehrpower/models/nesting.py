"""What the models with a cluster x period effect share.

Cluster k in period j is cluster-period number j * clusters + k. Its *size* n is its information
about its own effect, such as its records or its expected events. A `Pair` holds something for the
cluster variance θ, and then for the cluster x period variance τ.
"""

from typing import NamedTuple

import numpy as np

from ehrpower.arrays import Floats, Ints
from ehrpower.models.compiled import compiled
from ehrpower.models.linalg import add_outer

Pair = tuple[float, float]
Symmetric = tuple[float, float, float]  # a 2 by 2 matrix: first, off-diagonal, second

# A step takes the curvature to be at least this share of the expected one.
LEAST_CURVATURE = 0.05


def cluster_periods_of(cluster: Ints, period: Ints, clusters: int) -> Ints:
    return (period * clusters + cluster).astype(np.int32, copy=False)


@compiled
def is_separable(sizes: Floats, clusters: int) -> bool:
    """Whether some cluster is seen in two periods. If none is, the two effects are one."""
    for k in range(clusters):
        seen = 0
        for s in range(k, len(sizes), clusters):
            seen += sizes[s] > 0
        if seen > 1:
            return True
    return False


@compiled
def traces(sizes: Floats, clusters: int, variances: Pair) -> tuple[Pair, Symmetric]:
    """Returns tr PA for each variance, and tr PAPB, which is twice their expected information.

    A and B are 11' for θ and I for τ. P is the precision of a cluster's means in its periods:
    diag(w) - θ w w' / (1 + θ Σ w), where w = n / (1 + τ n).
    """
    first = second = both_first = mixed = both_second = 0.0
    for k in range(clusters):
        total = squares = pairs = 0.0
        for s in range(k, len(sizes), clusters):
            weight = sizes[s] / (1 + variances[1] * sizes[s])
            total += weight
            pairs += squares * weight**2
            squares += weight**2
        shrink = 1 / (1 + variances[0] * total)
        first += total * shrink
        both_first += (total * shrink) ** 2
        mixed += squares * shrink**2
        both_second += 2 * pairs * (variances[0] * shrink) ** 2
        for s in range(k, len(sizes), clusters):
            weight = sizes[s] / (1 + variances[1] * sizes[s])
            diagonal = weight * (1 + variances[0] * (total - weight)) * shrink
            second += diagonal
            both_second += diagonal**2
    return (first, second), (both_first, mixed, both_second)


@compiled
def variance_step(slope: Pair, observed: Symmetric, expected: Symmetric, room: Pair) -> Pair:
    """A step uphill in the two variances, from a likelihood's `slope` and its `observed` and
    `expected` curvature. Neither variance falls by more than its `room`.

    It is Fisher's scoring step far from the maximum, and turns into Newton's near it.
    """
    a, b = bounded_step(slope, expected, room)
    if (a == -room[0] and a < 0) or (b == -room[1] and b < 0):
        return a, b
    blend = min(a * slope[0] + b * slope[1], 1.0)
    while blend < 1:
        # A variance that stays at its bound has no say in the curvature.
        first = observed[0] + blend * (expected[0] - observed[0]) if a else expected[0]
        mixed = observed[1] + blend * (expected[1] - observed[1]) if a and b else 0.0
        second = observed[2] + blend * (expected[2] - observed[2]) if b else expected[2]
        spare = first - LEAST_CURVATURE * expected[0], second - LEAST_CURVATURE * expected[2]
        overlap = mixed - LEAST_CURVATURE * expected[1] if a and b else 0.0
        if spare[0] > 0 and spare[0] * spare[1] > overlap**2:
            free = slope[0] if a else 0.0, slope[1] if b else 0.0
            return bounded_step(free, (first, mixed, second), room)
        blend = max(1.5 * blend, LEAST_CURVATURE)
    return a, b


@compiled
def bounded_step(slope: Pair, curvature: Symmetric, room: Pair) -> Pair:
    """The step s ≥ -`room` that maximizes `slope` · s - s' `curvature` s / 2."""
    first, mixed, second = curvature
    determinant = first * second - mixed**2
    a = (second * slope[0] - mixed * slope[1]) / determinant
    b = (first * slope[1] - mixed * slope[0]) / determinant
    if determinant > 0 and a >= -room[0] and b >= -room[1]:
        return a, b
    a = max((slope[0] + mixed * room[1]) / first, -room[0])
    if slope[1] - mixed * a + second * room[1] <= 0:
        return a, -room[1]
    return -room[0], max((slope[1] + mixed * room[0]) / second, -room[1])


class Pools(NamedTuple):
    """Weighted rows, summed up by cluster or by cluster-period. Each of those is one pool."""

    sizes: Floats  # (pools,) summed weights
    means: Floats  # (pools, columns), zero for an empty pool
    within: Floats  # (columns, columns) the lower triangle of products about the pools' means


@compiled
def pool(rows: Floats, weights: Floats, key: Ints, count: int) -> Pools:
    """Summarize `rows` in `count` pools. Row i, with its weight, goes to pool `key[i]`."""
    columns = rows.shape[1]
    sizes, means = np.zeros(count), np.zeros((count, columns))
    within, row = np.zeros((columns, columns)), np.empty(columns)
    for i in range(len(rows)):
        sizes[key[i]] += weights[i]
    for i in range(len(rows)):
        if weights[i] > 0:
            k = np.uint32(key[i])
            share = weights[i] / sizes[k]
            for j in range(columns):
                means[k, j] += share * rows[i, j]
    for i in range(len(rows)):
        if weights[i] > 0:
            k = np.uint32(key[i])
            for j in range(columns):
                row[j] = rows[i, j] - means[k, j]
            add_outer(within, weights[i], row)
    return Pools(sizes, means, within)


@compiled
def pool_periods(summary: Pools, clusters: int, period_variance: float) -> Pools:
    """Pool cluster-periods into clusters, with weights n / (1 + τ n). That integrates out the
    cluster x period effects, and leaves a model with a cluster effect alone."""
    weights, cluster = np.empty(len(summary.sizes)), np.empty(len(summary.sizes), np.int32)
    for first in range(0, len(weights), clusters):
        for k in range(clusters):
            size = summary.sizes[first + k]
            weights[first + k], cluster[first + k] = size / (1 + period_variance * size), k
    pools = pool(summary.means, weights, cluster, clusters)
    for i in range(len(pools.within)):
        for j in range(i + 1):
            pools.within[i, j] += summary.within[i, j]
    return pools
