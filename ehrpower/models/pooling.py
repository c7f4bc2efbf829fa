"""Splits weighted products into those within pools of rows and those between the pools' means."""

from typing import NamedTuple

import numpy as np

from ehrpower.arrays import Floats, Ints
from ehrpower.models.compiled import compiled
from ehrpower.models.linalg import add_outer


class Pools(NamedTuple):
    sizes: Floats  # (pools,) summed weights
    means: Floats  # (pools, columns), zero for an empty pool
    within: Floats  # (columns, columns) the lower triangle of products about the pools' means


@compiled
def pool(rows: Floats, weights: Floats, key: Ints, count: int) -> Pools:
    """Row i goes to pool `key[i]`, of `count`."""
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
def pool_periods(slots: Pools, clusters: int, period_variance: float) -> Pools:
    """The clusters of these slots (see `nesting`), with the slots' own effects integrated out.
    What is left is a model with a cluster effect alone."""
    weights, cluster = np.empty(len(slots.sizes)), np.empty(len(slots.sizes), np.int32)
    for first in range(0, len(weights), clusters):
        for k in range(clusters):
            size = slots.sizes[first + k]
            weights[first + k], cluster[first + k] = size / (1 + period_variance * size), k
    pools = pool(slots.means, weights, cluster, clusters)
    for i in range(len(pools.within)):
        for j in range(i + 1):
            pools.within[i, j] += slots.within[i, j]
    return pools
