"""The likelihood of the proportional-odds model, with its exact first and second derivatives.

It is that of a logistic model for the `cuts`, plus Σ N_j log(1 - exp(κ_{j-1} - κ_j)), where level j
has N_j records. In names, `weight` is a cut's curvature in η, `skew` is the derivative of that, and
`by_x` is the derivative of x with respect to all of the parameters.
"""

from typing import NamedTuple

import numpy as np

from ehrpower.arrays import Floats, Ints
from ehrpower.models.compiled import compiled
from ehrpower.models.fit import ALIASED, MAX_PREDICTOR
from ehrpower.models.glmm.likelihood import likeliest_effect
from ehrpower.models.linalg import add_outer
from ehrpower.models.ordinal.cuts import Cuts, add_squares, add_sums, predictors


class Point(NamedTuple):
    """The matrices are lower triangles."""

    value: float
    gradient: Floats
    information: Floats  # always positive, and close to the observed information
    excess: Floats  # what the observed information has beyond that
    least_pivot: Floats  # below which a parameter is aliased
    modes: Floats
    largest: float  # of the cuts' linear predictors, in size


@compiled
def likelihood(cuts: Cuts, bounds: Ints, parameters: Floats, near: Floats) -> Point:
    """Cluster k has the groups from `bounds[k]` up to `bounds[k + 1]`, and `near` is a guess at the
    modes of their effects. If it is empty, there are no cluster effects and `bounds` has one span.

    Let h(b) be a cluster's log-likelihood less b² / 2θ, m its mode, and D = 1 + θ W its inflation,
    where W is the curvature in η at m. By Laplace's approximation, the cluster contributes
    h(m) - log(D) / 2. The value is NaN if the thresholds are out of order.
    """
    above, below, size, variance = cuts.above, cuts.below, len(parameters), parameters[0]
    gradient, least_pivot, modes = np.zeros(size), np.zeros(size), near.copy()
    information, excess = np.zeros((size, size)), np.zeros((size, size))
    eta, largest = predictors(cuts, parameters)
    odds, residual, weight = np.empty(len(eta)), np.empty(len(eta)), np.empty(len(eta))
    skew, bend = np.empty(len(eta)), np.empty(len(eta))
    for cut in range(len(eta)):
        odds[cut] = np.exp(min(eta[cut], MAX_PREDICTOR))

    value = 0.0
    for k in range(len(bounds) - 1):
        first, last = np.uint32(cuts.start[bounds[k]]), np.uint32(cuts.start[bounds[k + 1]])
        mode = 0.0
        if len(modes):
            mode = likeliest_effect(above, below, first, last, odds, variance, 1.0, modes[k])
            modes[k] = mode
        factor, score, total, total_skew = np.exp(mode), 0.0, 0.0, 0.0
        for cut in range(first, last):
            own, records, logit = odds[cut] * factor, above[cut] + below[cut], eta[cut] + mode
            lower = 1 / (1 + own)
            higher = own * lower
            if logit > 0:
                value += records * np.log(higher) - below[cut] * logit
            else:
                value += records * np.log(lower) + above[cut] * logit
            residual[cut] = above[cut] * lower - below[cut] * higher
            weight[cut] = records * higher * lower
            skew[cut] = weight[cut] * (lower - higher)
            bend[cut] = weight[cut] * (1 - 6 * higher * lower)
            score += residual[cut]
            total += weight[cut]
            total_skew += skew[cut]
        if len(modes):
            value -= (variance * score**2 + np.log1p(variance * total)) / 2
            sums, terms = (score, total, total_skew), (weight, skew, bend)
            point = Point(value, gradient, information, excess, least_pivot, modes, largest)
            _add_cluster(point, cuts, bounds[k], bounds[k + 1], variance, sums, terms)

    add_sums(gradient, cuts, bounds[0], bounds[-1], residual)
    add_squares(information, cuts, weight)
    if len(modes):
        add_squares(excess, cuts, bend)
    for j in range(2, len(cuts.totals)):
        records, gap = cuts.totals[j - 1], parameters[j] - parameters[j - 1]
        value += records * np.log(-np.expm1(-gap))
        slope = 1 / np.expm1(min(gap, MAX_PREDICTOR))
        curvature = records * slope * (1 + slope)
        gradient[j] += records * slope
        gradient[j - 1] -= records * slope
        information[j, j] += curvature
        information[j - 1, j - 1] += curvature
        information[j, j - 1] -= curvature
    for j in range(size):
        least_pivot[j] += ALIASED * information[j, j]
    return Point(value, gradient, information, excess, least_pivot, modes, largest)


@compiled
def _add_cluster(
    point: Point,
    cuts: Cuts,
    first: int,
    last: int,
    variance: float,
    sums: tuple[float, float, float],
    terms: tuple[Floats, Floats, Floats],
) -> None:
    """Add to `point` what the effect of the cluster with the groups from `first` up to `last` adds
    to the derivatives, apart from a sum Σ c z z' in the `excess`. Its c replace the last `terms`.

    `terms` has the cuts' second to fourth derivatives in η, negated: w, w₁ and w₂. `sums` has the
    cluster's score S, W = Σ w and W₁ = Σ w₁. With v = θ / D, the mode m moves by -v Σ w z with the
    thresholds and coefficients, and by S / D with θ. Differentiating m = θ S twice shows that the
    observed information gains Σ c (z + m')(z + m')', where c = v (w₂ - v W₁ w₁) / 2.
    """
    (score, total, total_skew), (weight, skew, bend) = sums, terms
    _, gradient, information, excess, least_pivot, _, _ = point
    size, inflation = len(gradient), 1 + variance * total
    spread, total_bend = variance / inflation, 0.0
    for cut in range(np.uint32(cuts.start[first]), np.uint32(cuts.start[last])):
        bend[cut] = spread * (bend[cut] - spread * total_skew * skew[cut]) / 2
        total_bend += bend[cut]
    weighted, skewed, bent = np.zeros(size), np.zeros(size), np.zeros(size)
    add_sums(weighted, cuts, first, last, weight)
    add_sums(skewed, cuts, first, last, skew)
    add_sums(bent, cuts, first, last, bend)
    add_outer(information, -spread, weighted)
    information[0, 0] += (total / inflation) ** 2 / 2
    excess[0, 0] -= (total / inflation) ** 2 / 2
    gradient[0] += score**2 / 2

    by_mode, by_log = np.empty(size), np.empty(size)  # The log is that of the inflation.
    for i in range(size):
        by_mode[i] = -spread * weighted[i] if i else score / inflation
        by_score = -(weighted[i] if i else total * score) / inflation
        by_total = skewed[i] + total_skew * by_mode[i]
        by_log[i] = spread * by_total + (0.0 if i else total / inflation)
        gradient[i] -= by_log[i] / 2
        with_variance = (spread * total_skew * by_score + by_total) / inflation
        excess[i, 0] += (with_variance / 2 if i else with_variance) - score * by_score
        least_pivot[i] += ALIASED * spread * weighted[i] ** 2  # Rounding goes by what cancels.
        bent[i] += total_bend * by_mode[i] / 2
        for j in range(i + 1):
            excess[i, j] += bent[i] * by_mode[j] + by_mode[i] * bent[j] - by_log[i] * by_log[j] / 2
