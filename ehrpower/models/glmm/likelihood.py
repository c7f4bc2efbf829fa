"""The likelihood of a GLMM with a random cluster intercept.

One formula serves three families. A group with `y` events and mean μ = exposure * e^η contributes
y η - (rest + a y) log(1 + a μ) / a. That is Poisson at a = 0, negative binomial with dispersion a
if `rest` is its records, and logistic at a = 1 if `rest` is its records without an event.

Parameters are one vector: the p fixed effects, the cluster variance, and the dispersion. In
names, `by_x` is a derivative with respect to x, and `damp` is 1 / (1 + a μ).
"""

from typing import NamedTuple

import numpy as np

from ehrpower.arrays import Floats, Ints
from ehrpower.models.compiled import compiled
from ehrpower.models.fit import MAX_PREDICTOR
from ehrpower.models.linalg import add_outer

# Newton's method squares it in the step that is still taken.
MODE_TOLERANCE = 1e-7


class GlmmData(NamedTuple):
    x: Floats  # (groups, p), with the intercept first
    start: Ints  # (clusters + 1,) cluster k has groups start[k] to start[k + 1]
    y: Floats
    rest: Floats
    exposure: Floats
    exceedances: Floats  # the records with over 0, 1, 2… events; empty for a fixed dispersion
    nodes: Floats  # Gauss-Hermite, for a standard normal; one node is Laplace's approximation
    log_weights: Floats  # each node's, plus half its square
    dispersion: float  # fixed or, given `exceedances`, where the search for it starts
    periods: int = 1  # several add a cluster x period effect; not with `exceedances` or quadrature
    cluster_period: Ints = np.zeros(0, np.int32)  # (groups,), as `nesting` numbers them


class Marginal(NamedTuple):
    value: float
    gradient: Floats
    information: Floats  # a lower triangle that is always positive, and close to the true one
    modes: Floats  # one for each random effect


@compiled
def fixed_means(data: GlmmData, parameters: Floats) -> tuple[Floats, float]:
    """Each group's mean without the random effects, and the sum of y η."""
    x = data.x
    mean, value = np.empty(len(x)), 0.0
    for g in range(len(x)):
        eta = 0.0
        for j in range(x.shape[1]):
            eta += x[g, j] * parameters[j]
        eta = min(eta, MAX_PREDICTOR)
        mean[g] = data.exposure[g] * np.exp(eta)
        value += data.y[g] * eta
    return mean, value


@compiled
def marginal_likelihood(
    data: GlmmData, parameters: Floats, near: Floats, with_information: np.bool_
) -> Marginal:
    """The log-likelihood and its exact gradient, by adaptive quadrature around each cluster's mode.

    Let h(b) be a cluster's log-likelihood less b² / 2θ, m its mode, and D = 1 + θ W its inflation,
    where W is the curvature in η at m. Over the nodes z with weights ω, the cluster contributes
    log Σ ω exp(h(m + z √(θ / D)) + z² / 2) - log(D) / 2.

    `near` is a guess at the modes. Numba would compile anew for each plain bool.
    """
    x, y, rest = data.x, data.y, data.rest
    groups, p = x.shape
    variance, dispersion = float(parameters[p]), float(parameters[p + 1])
    gradient, information, modes = np.zeros(p + 2), np.zeros((p + 2, p + 2)), near.copy()
    weight, weight_by_eta = np.empty(groups), np.empty(groups)
    residuals, shares = np.empty((len(data.nodes), groups)), np.empty(len(data.nodes))
    centre, row = np.empty(p), np.empty(p)
    mean, value = fixed_means(data, parameters)
    for j in range(len(data.exceedances)):
        value += data.exceedances[j] * np.log1p(j * dispersion)
        gradient[p + 1] += data.exceedances[j] * j / (1 + j * dispersion)

    for k in range(len(modes)):
        first, last = np.uint32(data.start[k]), np.uint32(data.start[k + 1])
        modes[k] = likeliest_effect(y, rest, first, last, mean, variance, dispersion, modes[k])
        factor = np.exp(modes[k])
        score = total = total_by_eta = score_by_a = total_by_a = information_a = 0.0
        for g in range(first, last):
            mu = mean[g] * factor
            damp = 1 / (1 + dispersion * mu)
            damped, residual = mu * damp, (y[g] - rest[g] * mu) * damp
            weight[g] = (rest[g] + dispersion * y[g]) * damped * damp
            weight_by_eta[g] = weight[g] * (2 * damp - 1)
            score += residual
            total += weight[g]
            total_by_eta += weight_by_eta[g]
            score_by_a -= damped * residual
            total_by_a += damped * (y[g] * damp - 2 * weight[g])
            information_a += rest[g] * damped**2 / 2
        inflation = 1 + variance * total
        width = np.sqrt(variance / inflation)
        level, slope, by_width, square, by_a = _integrate(
            data, first, last, mean, variance, dispersion, modes[k], width, residuals, shares
        )
        value += level - np.log(inflation) / 2

        # The nodes follow the mode and the inflation, and so move with every parameter.
        by_inflation = -(1 + width * by_width) / (2 * inflation)
        by_mode = (slope + by_inflation * variance * total_by_eta) / inflation
        for g in range(first, last):
            by_eta = variance * (by_inflation * weight_by_eta[g] - by_mode * weight[g])
            for q in range(len(shares)):
                by_eta += shares[q] * residuals[q, g]
            for j in range(p):
                gradient[j] += by_eta * x[g, j]
        gradient[p] += (square / variance + by_width * width) / (2 * variance)
        gradient[p] += by_mode * score + by_inflation * total
        gradient[p + 1] += by_a + variance * (by_inflation * total_by_a + by_mode * score_by_a)

        if with_information and total > 0:
            # As its within and between parts, which cannot cancel.
            for j in range(p):
                centre[j] = 0.0
                for g in range(first, last):
                    centre[j] += weight[g] * x[g, j]
                centre[j] /= total
            add_outer(information, total / inflation, centre)
            for g in range(first, last):
                for j in range(p):
                    row[j] = x[g, j] - centre[j]
                add_outer(information, weight[g], row)
            information[p, p] += (total / inflation) ** 2 / 2
            information[p + 1, p + 1] += information_a
    return Marginal(value, gradient, information, modes)


@compiled
def likeliest_effect(
    y: Floats,
    rest: Floats,
    first: np.uint32,
    last: np.uint32,
    mean: Floats,
    variance: float,
    dispersion: float,
    mode: float,
) -> float:
    """The likeliest effect of the cluster with the groups from `first` up to `last`: the root b of
    θ score(b) = b, by Newton's method from `mode`, inside a shrinking bracket."""
    low, high = -np.inf, np.inf
    for _ in range(200):
        factor, score, total = np.exp(mode), 0.0, 0.0
        for g in range(first, last):
            mu = mean[g] * factor
            damp = 1 / (1 + dispersion * mu)
            score += (y[g] - rest[g] * mu) * damp
            total += (rest[g] + dispersion * y[g]) * mu * damp * damp
        step = (variance * score - mode) / (1 + variance * total)
        if not abs(step) > MODE_TOLERANCE:
            return mode + step
        if step > 0:
            low = mode
        else:
            high = mode
        mode += min(max(step, -2.0), 2.0)
        if not low < mode < high:
            mode = (low + high) / 2
    return np.nan


@compiled
def _integrate(
    data: GlmmData,
    first: np.uint32,
    last: np.uint32,
    mean: Floats,
    variance: float,
    dispersion: float,
    mode: float,
    width: float,
    residuals: Floats,
    shares: Floats,
) -> tuple[float, float, float, float, float]:
    """Sum one cluster's integrand over the nodes, and fill in their `residuals` and `shares`.

    Returns the log of the sum, and the means under those shares of: the log integrand's slope,
    that slope times the node, the squared effect, and the derivative in the dispersion.
    """
    count, is_free = len(data.nodes), len(data.exceedances) > 0
    top = total = slopes = by_width = squares = by_a = 0.0
    for turn in range(count):
        q = (turn + (count - 1) // 2) % count  # The middle node is first, and sets the scale.
        effect = mode + width * data.nodes[q]
        factor, slope, node_by_a = np.exp(effect), -effect / variance, 0.0
        level = data.log_weights[q] - effect**2 / (2 * variance)
        for g in range(first, last):
            y, rest, mu = data.y[g], data.rest[g], mean[g] * factor
            excess = dispersion * mu
            damp = 1 / (1 + excess)
            logged = np.log1p(excess) / dispersion if dispersion > 0 else mu
            level += y * effect - (rest + dispersion * y) * logged
            residuals[q, g] = (y - rest * mu) * damp
            slope += residuals[q, g]
            if is_free:
                if excess > 1e-4:
                    gap = (logged - mu * damp) / dispersion
                else:  # The same, by its series, as the difference would cancel.
                    gap = mu * mu * (1 / 2 - excess * (2 / 3 - excess * 3 / 4))
                node_by_a += rest * gap - y * mu * damp
        if turn == 0:
            top = level
        shares[q] = share = np.exp(level - top)
        total += share
        slopes += share * slope
        by_width += share * slope * data.nodes[q]
        squares += share * effect**2
        by_a += share * node_by_a
    for q in range(count):
        shares[q] /= total
    return (top + np.log(total), slopes / total, by_width / total, squares / total, by_a / total)
