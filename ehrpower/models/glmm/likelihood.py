"""The likelihood of a GLMM with a random cluster intercept.

The families are those of `groups`. Parameters are one vector: the p fixed effects, the cluster
variance, and the dispersion a. In names, `by_x` is a derivative with respect to x.
"""

from typing import NamedTuple

import numpy as np

from ehrpower.arrays import Floats
from ehrpower.models.compiled import compiled, leaf
from ehrpower.models.glmm.groups import (
    RESIDUAL,
    WEIGHT,
    WEIGHT_BY_ETA,
    GlmmData,
    Whole,
    add_scatter,
    fill_mean_row,
    fill_sums,
    fixed_means,
    level_of,
    members_of,
    score_and_weight,
)
from ehrpower.models.linalg import add_outer, add_scaled, fill

# Newton's method squares it in the step that is still taken.
MODE_TOLERANCE = 1e-7


class Marginal(NamedTuple):
    value: float
    gradient: Floats
    information: Floats  # a lower triangle that is always positive, and close to the true one
    modes: Floats  # one for each random effect


@compiled
def marginal_likelihood(
    data: GlmmData, parameters: Floats, near: Floats, with_information: np.bool_
) -> Marginal:
    """The log-likelihood and its exact gradient, by adaptive quadrature around each cluster's mode.

    Let h(b) be a cluster's log-likelihood less b² / 2θ, m its mode, and D = 1 + θ W its inflation,
    where W is the curvature in η at m. Over the nodes z with weights ω, the cluster contributes
    log Σ ω exp(h(m + z √(θ / D)) + z² / 2) - log(D) / 2.

    `near` is a guess at the modes. Only the gradient and the modes are right unless it is
    `with_information`, which is NumPy's bool, as Numba would compile anew for each plain one.
    """
    (groups, p), is_free = data.x.shape, len(data.exceedances) > 0
    variance, a = float(parameters[p]), float(parameters[p + 1])
    gradient, information, modes = np.zeros(p + 2), np.zeros((p + 2, p + 2)), near.copy()
    sums, spare, rows = np.empty((groups, 3, p)), np.empty((3, p)), np.empty((3, p))
    logs = np.empty(len(data.y))
    mean, value = fixed_means(data, parameters)
    for j in range(len(data.exceedances)):
        value += data.exceedances[j] * np.log1p(j * a)
        gradient[p + 1] += data.exceedances[j] * j / (1 + j * a)

    for k in range(len(modes)):
        first, last = np.int64(data.start[k]), np.int64(data.start[k + 1])
        span = members_of(data.members, first, last)
        modes[k] = likeliest_effect(
            data.y, data.rest, span[0], span[1], mean, variance, a, modes[k]
        )
        factor = np.exp(modes[k])
        _fill_cluster(data, first, last, mean, factor, a, sums, spare)
        score, total, total_by_eta = spare[RESIDUAL, 0], spare[WEIGHT, 0], spare[WEIGHT_BY_ETA, 0]
        inflation = 1 + variance * total
        if with_information and total > 0:
            # As its within and between parts, which cannot cancel.
            centre, row = rows[0], rows[1]
            for j in range(p):
                centre[j] = spare[WEIGHT, j] / total
            add_outer(information, total / inflation, centre)
            for g in range(first, last):
                fill_mean_row(data, g, sums[g, WEIGHT], row)
                add_scatter(data, g, mean, factor, a, row, information)
                add_scaled(row, -1.0, centre)
                add_outer(information, sums[g, WEIGHT, 0], row)
            information[p, p] += (total / inflation) ** 2 / 2

        for j in range(p):
            rows[0, j], rows[1, j] = spare[WEIGHT, j], spare[WEIGHT_BY_ETA, j]
        width = np.sqrt(variance / inflation)
        where = modes[k], width, variance, a
        level, slope, by_width, square, by_a = _integrate(
            data, k, mean, where, with_information, sums, spare, rows[2], logs
        )
        value += level - np.log(inflation) / 2

        # The nodes follow the mode and the inflation, and so move with every parameter.
        by_inflation = -(1 + width * by_width) / (2 * inflation)
        by_mode = (slope + by_inflation * variance * total_by_eta) / inflation
        for j in range(p):
            gradient[j] += rows[2, j] + variance * (
                by_inflation * rows[1, j] - by_mode * rows[0, j]
            )
        gradient[p] += (square / variance + by_width * width) / (2 * variance)
        gradient[p] += by_mode * score + by_inflation * total
        if is_free:
            score_by_a, total_by_a, information_a = _by_dispersion(data, span, mean, factor, a)
            gradient[p + 1] += by_a + variance * (by_inflation * total_by_a + by_mode * score_by_a)
            information[p + 1, p + 1] += information_a
    return Marginal(value, gradient, information, modes)


@leaf
def _fill_cluster(
    data: GlmmData,
    first: Whole,
    last: Whole,
    mean: Floats,
    factor: float,
    a: float,
    sums: Floats,
    total: Floats,
) -> None:
    """The `sums` of the groups from `first` up to `last`, and their `total`."""
    for kind in range(3):
        fill(total[kind], 0.0)
    for g in range(first, last):
        fill_sums(data, g, mean, factor, a, sums[g])
        for kind in range(3):
            for j in range(total.shape[1]):
                total[kind, j] += sums[g, kind, j]


@leaf
def _by_dispersion(
    data: GlmmData, span: tuple[np.uint32, ...], mean: Floats, factor: float, a: float
) -> tuple[float, float, float]:
    """The derivatives in it of these members' score and weight, and their information about it."""
    score_by_a = total_by_a = information = 0.0
    for m in range(span[0], span[1]):
        y, rest, mu = data.y[m], data.rest[m], mean[m] * factor
        damp = 1 / (1 + a * mu)
        damped = mu * damp
        score_by_a -= damped * (y - rest * mu) * damp
        total_by_a += damped * damp * (y - 2 * (rest + a * y) * damped)
        information += rest * damped * damped / 2
    return score_by_a, total_by_a, information


@leaf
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
    """The likeliest effect of the cluster with the members from `first` up to `last`: the root b of
    θ score(b) = b, by Newton's method from `mode`, inside a shrinking bracket."""
    low, high = -np.inf, np.inf
    for _ in range(200):
        score, total = score_and_weight(y, rest, mean, (first, last), np.exp(mode), dispersion)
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


@leaf
def _integrate(
    data: GlmmData,
    k: int,
    mean: Floats,
    where: tuple[float, float, float, float],
    with_value: np.bool_,
    sums: Floats,
    own: Floats,
    scores: Floats,
    logs: Floats,
) -> tuple[float, float, float, float, float]:
    """Sum cluster k's integrand over the nodes. `where` is its mode and width, and the variance and
    dispersion. `own` has its sums at the mode, and is overwritten, as are its groups' `sums`.

    Returns the log of the sum, and the means under the nodes' shares of: the log integrand's slope,
    that slope times the node, the squared effect, and the derivative in the dispersion. `scores`
    gets the mean slope in each fixed effect.
    """
    (mode, width, variance, a), count, is_free = where, len(data.nodes), len(data.exceedances) > 0
    first, last = np.int64(data.start[k]), np.int64(data.start[k + 1])
    span = members_of(data.members, first, last)
    top = total = slopes = by_width = squares = by_a = 0.0
    fill(scores, 0.0)
    for turn in range(count):
        q = (turn + (count - 1) // 2) % count  # The middle node is first, and sets the scale.
        effect = mode + width * data.nodes[q]
        if count > 1:
            _fill_cluster(data, first, last, mean, np.exp(effect), a, sums, own)
        slope = own[RESIDUAL, 0] - effect / variance
        level = data.log_weights[q] - effect * effect / (2 * variance)
        if with_value or count > 1 or is_free:  # A single node has the whole share anyway.
            level += level_of(data, span, mean, effect, a, logs)
        if turn == 0:
            top = level
        share = np.exp(level - top)
        total += share
        slopes += share * slope
        by_width += share * slope * data.nodes[q]
        squares += share * effect * effect
        add_scaled(scores, share, own[RESIDUAL])
        if is_free:
            by_a += share * _slope_in_dispersion(data, span, mean, np.exp(effect), a, logs)
    for j in range(len(scores)):
        scores[j] /= total
    return (top + np.log(total), slopes / total, by_width / total, squares / total, by_a / total)


@leaf
def _slope_in_dispersion(
    data: GlmmData, span: tuple[np.uint32, ...], mean: Floats, factor: float, a: float, logs: Floats
) -> float:
    """`logs` are as `level_of` left them."""
    slope = 0.0
    for m in range(span[0], span[1]):
        mu = mean[m] * factor
        excess = a * mu
        if excess > 1e-4:
            gap = (logs[m - span[0]] / a - mu / (1 + excess)) / a
        else:  # The same, by its series, as the difference would cancel.
            gap = mu * mu * (1 / 2 - excess * (2 / 3 - excess * 3 / 4))
        slope += data.rest[m] * gap - data.y[m] * mu / (1 + excess)
    return slope
