"""Laplace's likelihood of a logistic or Poisson model with cluster and cluster x period effects.

The families are those of `marginal_likelihood`. Parameters are one vector: the p fixed effects,
the cluster variance θ, and the cluster x period variance τ. Modes are the `count` cluster-periods'
own effects u, then the clusters' effects b.
"""

import numpy as np

from ehrpower.arrays import Floats
from ehrpower.models.compiled import compiled
from ehrpower.models.glmm.groups import (
    RESIDUAL,
    WEIGHT,
    WEIGHT_BY_ETA,
    GlmmData,
    add_scatter,
    fill_mean_row,
    fill_sums,
    fixed_means,
    level_of,
    members_of,
    score_and_weight,
)
from ehrpower.models.glmm.likelihood import MODE_TOLERANCE, Marginal
from ehrpower.models.linalg import add_outer
from ehrpower.models.nesting import pool, pool_periods, traces


@compiled
def nested_likelihood(
    data: GlmmData, parameters: Floats, near: Floats, with_information: np.bool_
) -> Marginal:
    """The log-likelihood and its exact gradient. The arguments are `marginal_likelihood`'s.

    A cluster contributes its log-likelihood at the modes, less half of b²/θ + Σ u²/τ +
    Σ log(1 + τ n) + log(1 + θ Σ n / (1 + τ n)), where n is each period's curvature in η.
    """
    cluster_period, a = data.cluster_period, data.dispersion
    (groups, p), clusters = data.x.shape, len(data.start) - 1
    count = clusters * data.periods
    variance, period_variance = float(parameters[p]), float(parameters[p + 1])
    mean, value = fixed_means(data, parameters)
    modes = _modes(data, mean, variance, period_variance, near)

    sums, rows, weights = np.empty((groups, 3, p)), np.empty((groups, p)), np.empty(groups)
    scores, sizes, size_by_eta = np.zeros(count), np.zeros(count), np.zeros(count)
    information, logs = np.zeros((p + 2, p + 2)), np.empty(len(mean))
    for k in range(clusters):
        for g in range(np.int64(data.start[k]), np.int64(data.start[k + 1])):
            at = np.uint32(cluster_period[g])
            effect = modes[count + k] + modes[at]
            fill_sums(data, g, mean, np.exp(effect), a, sums[g])
            weights[g] = sums[g, WEIGHT, 0]
            scores[at] += sums[g, RESIDUAL, 0]
            sizes[at] += weights[g]
            size_by_eta[at] += sums[g, WEIGHT_BY_ETA, 0]
            if with_information:
                value += level_of(data, members_of(data.members, g, g + 1), mean, effect, a, logs)
                fill_mean_row(data, g, sums[g, WEIGHT], rows[g])
                add_scatter(data, g, mean, np.exp(effect), a, rows[g], information)

    trace, squares = traces(sizes, clusters, (variance, period_variance))
    gradient = np.zeros(p + 2)
    gradient[p], gradient[p + 1] = -trace[0] / 2, -trace[1] / 2
    shrinks, by_size, by_mode = np.empty(count), np.empty(count), np.empty(count)
    for k in range(clusters):
        total = score = by_cluster = 0.0
        for s in range(k, count, clusters):
            shrinks[s] = 1 / (1 + period_variance * sizes[s])
            total += sizes[s] * shrinks[s]
            score += scores[s]
            value += np.log(shrinks[s]) / 2
            value -= modes[s] ** 2 / (2 * period_variance) if period_variance > 0 else 0.0
        inflation = 1 + variance * total
        value -= (np.log(inflation) + modes[count + k] ** 2 / variance) / 2

        # The determinant follows the cluster-periods' sizes, and they follow the modes.
        for s in range(k, count, clusters):
            by_size[s] = -shrinks[s] * (period_variance + shrinks[s] * variance / inflation) / 2
            by_cluster += by_size[s] * size_by_eta[s] * shrinks[s] / inflation
        gradient[p] += score * (score / 2 + by_cluster)
        for s in range(k, count, clusters):
            own = (by_size[s] * size_by_eta[s] - sizes[s] * variance * by_cluster) * shrinks[s]
            by_mode[s] = period_variance * own + variance * by_cluster
            gradient[p + 1] += scores[s] * (scores[s] / 2 + own)
    for g in range(groups):
        at = np.uint32(cluster_period[g])
        for j in range(p):
            gradient[j] += sums[g, RESIDUAL, j] + by_size[at] * sums[g, WEIGHT_BY_ETA, j]
            gradient[j] -= by_mode[at] * sums[g, WEIGHT, j]

    if with_information:
        pools = pool_periods(pool(rows, weights, cluster_period, count), clusters, period_variance)
        for k in range(clusters):
            total = pools.sizes[k]
            add_outer(pools.within, total / (1 + variance * total), pools.means[k])
        for i in range(p):
            for j in range(i + 1):
                information[i, j] += pools.within[i, j]
        information[p, p], information[p + 1, p] = squares[0] / 2, squares[1] / 2
        information[p + 1, p + 1] = squares[2] / 2
    return Marginal(value, gradient, information, modes)


@compiled
def _modes(
    data: GlmmData, mean: Floats, variance: float, period_variance: float, near: Floats
) -> Floats:
    """The likeliest effects, by Newton's method in one cluster at a time."""
    y, rest, cluster_period, dispersion = data.y, data.rest, data.cluster_period, data.dispersion
    clusters = len(data.start) - 1
    count, modes = clusters * data.periods, near.copy()
    factors, scores, sizes = np.empty(count), np.empty(count), np.empty(count)
    steps = np.empty(count)
    for k in range(clusters):
        reach = np.inf
        for _ in range(400):
            for s in range(k, count, clusters):
                factors[s], scores[s], sizes[s] = np.exp(modes[count + k] + modes[s]), 0.0, 0.0
            for g in range(np.int64(data.start[k]), np.int64(data.start[k + 1])):
                at, span = np.uint32(cluster_period[g]), members_of(data.members, g, g + 1)
                score, total = score_and_weight(y, rest, mean, span, factors[at], dispersion)
                scores[at] += score
                sizes[at] += total
            score = total = 0.0
            for s in range(k, count, clusters):
                factors[s] = 1 / (1 + period_variance * sizes[s])
                score += (scores[s] + sizes[s] * modes[s]) * factors[s]
                total += sizes[s] * factors[s]
            step, reach = (variance * score - modes[count + k]) / (1 + variance * total), 0.0
            for s in range(k, count, clusters):
                steps[s] = (period_variance * (scores[s] - sizes[s] * step) - modes[s]) * factors[s]
                reach = max(reach, abs(step + steps[s]))
            # No size grows faster than e to the effect, so this much of a step always goes uphill.
            share = np.log1p(reach) / reach if reach > 1 else 1.0
            modes[count + k] += share * step
            for s in range(k, count, clusters):
                modes[s] += share * steps[s]
            if not reach > MODE_TOLERANCE:
                break
        if reach > MODE_TOLERANCE:
            modes[count + k] = np.nan
    return modes
