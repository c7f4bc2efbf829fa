"""Laplace's likelihood of a logistic or Poisson model with cluster and cluster x period effects.

The families are those of `marginal_likelihood`. Parameters are one vector: the p fixed effects,
the cluster variance θ, and the cluster x period variance τ. Modes are the `count` cluster-periods'
own effects u, then the clusters' effects b.
"""

import numpy as np

from ehrpower.arrays import Floats
from ehrpower.models.compiled import compiled
from ehrpower.models.glmm.likelihood import MODE_TOLERANCE, GlmmData, Marginal, fixed_means
from ehrpower.models.linalg import add_outer
from ehrpower.models.nesting import pool, pool_periods, traces


@compiled
def nested_likelihood(
    data: GlmmData, parameters: Floats, near: Floats, with_information: np.bool_
) -> Marginal:
    """The log-likelihood and its exact gradient. `near` is a guess at the modes.

    A cluster contributes its log-likelihood at the modes, less half of b²/θ + Σ u²/τ +
    Σ log(1 + τ n) + log(1 + θ Σ n / (1 + τ n)), where n is each period's curvature in η.
    """
    x, y, rest = data.x, data.y, data.rest
    cluster_period, dispersion = data.cluster_period, data.dispersion
    (groups, p), clusters = x.shape, len(data.start) - 1
    count = clusters * data.periods
    variance, period_variance = float(parameters[p]), float(parameters[p + 1])
    mean, value = fixed_means(data, parameters)
    modes = _modes(data, mean, variance, period_variance, near)

    residual, weight, weight_by_eta = np.empty(groups), np.empty(groups), np.empty(groups)
    scores, sizes, size_by_eta = np.zeros(count), np.zeros(count), np.zeros(count)
    for k in range(clusters):
        for g in range(np.uint32(data.start[k]), np.uint32(data.start[k + 1])):
            at = np.uint32(cluster_period[g])
            effect = modes[count + k] + modes[at]
            mu = mean[g] * np.exp(effect)
            damp = 1 / (1 + dispersion * mu)
            value += y[g] * effect - (rest[g] + dispersion * y[g]) * (
                np.log1p(dispersion * mu) / dispersion if dispersion > 0 else mu
            )
            residual[g] = (y[g] - rest[g] * mu) * damp
            weight[g] = (rest[g] + dispersion * y[g]) * mu * damp * damp
            weight_by_eta[g] = weight[g] * (2 * damp - 1)
            scores[at] += residual[g]
            sizes[at] += weight[g]
            size_by_eta[at] += weight_by_eta[g]

    trace, squares = traces(sizes, clusters, (variance, period_variance))
    gradient, information = np.zeros(p + 2), np.zeros((p + 2, p + 2))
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
        by_eta = residual[g] + by_size[at] * weight_by_eta[g] - by_mode[at] * weight[g]
        for j in range(p):
            gradient[j] += by_eta * x[g, j]

    if with_information:
        pools = pool_periods(pool(x, weight, cluster_period, count), clusters, period_variance)
        for k in range(clusters):
            total = pools.sizes[k]
            add_outer(pools.within, total / (1 + variance * total), pools.means[k])
        for i in range(p):
            for j in range(i + 1):
                information[i, j] = pools.within[i, j]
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
            for g in range(np.uint32(data.start[k]), np.uint32(data.start[k + 1])):
                at = np.uint32(cluster_period[g])
                mu = mean[g] * factors[at]
                damp = 1 / (1 + dispersion * mu)
                scores[at] += (y[g] - rest[g] * mu) * damp
                sizes[at] += (rest[g] + dispersion * y[g]) * mu * damp * damp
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
