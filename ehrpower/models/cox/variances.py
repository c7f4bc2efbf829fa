"""Newton's steps in a frailty model's variances. docs/explanation/fitters.md derives them."""

from typing import NamedTuple

import numpy as np

from ehrpower.arrays import Floats
from ehrpower.models.compiled import compiled, inlined
from ehrpower.models.cox.information import (
    Inverse,
    Prior,
    cluster_variances,
    fixed_root,
    invert_clusters,
    precision_times,
    solve,
)
from ehrpower.models.cox.likelihood import CoxData, linear_predictor, partial_likelihood, reach
from ehrpower.models.linalg import add_scaled, dot
from ehrpower.models.nesting import Pair, traces, variance_step

# With less than this share of its trace left by the fixed effects, a variance cannot be estimated.
ABSORBED = 1e-6
# Where only the variances' sum can be estimated, this keeps rounding from moving them apart.
GREATEST_CORRELATION = 0.999


class Move(NamedTuple):
    """Each pair is for `Prior.own`, then `Prior.shared`."""

    change: Pair
    path: tuple[Floats, Floats]  # the coefficients' derivative in the variance
    precision: Pair  # one over the total variance of a typical effect


@inlined
def plain_move(
    data: CoxData,
    eta: Floats,
    inverse: Inverse,
    ahead: Floats,
    prior: Prior,
    restricted: bool,
    sizes: Floats,
) -> Move:
    """For one period. `ahead` has the best coefficients at these variances, and `sizes` are the
    clusters' expected events."""
    variance, residual = prior.own, precision_times(prior, ahead, data.clusters)
    path = np.zeros(len(ahead))
    add_scaled(path, 1 / variance, solve(inverse, residual))
    squares = dot(residual, residual)
    curvature = (squares - dot(residual, path)) / variance

    trace = trace_squares = 0.0
    for k, posterior in enumerate(cluster_variances(inverse, restricted)):
        precision = (1 - posterior / variance) / variance
        trace += precision
        # P is close to a diagonal matrix times a projection, which squaring leaves as it is.
        trace_squares += precision * sizes[k] / (1 + variance * sizes[k])
    change, precision = -variance, trace_squares / trace if trace > 0 else 0.0
    # Otherwise the data say nothing about the variance, or the clusters are exactly alike.
    if trace > 0 and curvature > 0:
        target = trace
        if not restricted:
            target += _determinant_slope(data, eta, inverse, path, prior)
        # The root of trace / squares - 1, which is linear in the variance when clusters are equal.
        slope = max(2 * trace * curvature - trace_squares * squares, trace * curvature / 2)
        change = (squares - target) * squares / slope
    return Move((change, 0.0), (path, path), (precision, 0.0))


@inlined
def nested_move(
    data: CoxData,
    eta: Floats,
    inverse: Inverse,
    ahead: Floats,
    prior: Prior,
    restricted: bool,
    sizes: Floats,
    zero: float,
) -> Move:
    """For several periods. No variance falls below `zero`. Inside, pairs are in the order of
    `nesting`: the cluster's comes first."""
    slots, clusters = data.clusters, data.clusters // prior.periods
    residual, summed = precision_times(prior, ahead, slots), np.zeros(len(ahead))
    for k in range(clusters):
        total = 0.0
        for s in range(k, slots, clusters):
            total += residual[s]
        for s in range(k, slots, clusters):
            summed[s] = total
    pull_a, pull_b = precision_times(prior, summed, slots), precision_times(prior, residual, slots)
    path_a, path_b = solve(inverse, pull_a), solve(inverse, pull_b)

    rough, squares = traces(sizes, clusters, (prior.shared, prior.own))
    trace_a, trace_b = _traces(inverse, prior, rough, restricted)
    slope_a, slope_b = dot(summed, residual) - trace_a, dot(residual, residual) - trace_b
    if not restricted:
        slope_a -= _determinant_slope(data, eta, inverse, path_a, prior)
        slope_b -= _determinant_slope(data, eta, inverse, path_b, prior)
    # The baseline hazard and the fixed effects take about the same share of tr PAPA as of tr PA.
    left_a, left_b = trace_a / rough[0], trace_b / rough[1]
    if not left_a > ABSORBED:
        left_a, slope_a = 1.0, -rough[0]
    if not left_b > ABSORBED:
        left_b, slope_b = 1.0, -rough[1]
    left_both = GREATEST_CORRELATION * np.sqrt(left_a * left_b)
    expected = left_a * squares[0], left_both * squares[1], left_b * squares[2]
    observed = (
        2 * (dot(summed, pull_a) - dot(pull_a, path_a)) - expected[0],
        2 * (dot(summed, pull_b) - dot(pull_b, path_a)) - expected[1],
        2 * (dot(residual, pull_b) - dot(pull_b, path_b)) - expected[2],
    )
    room = prior.shared - zero, prior.own - zero
    a, b = variance_step((slope_a, slope_b), observed, expected, room)
    return Move((b, a), (path_b, path_a), (squares[2] / rough[1], squares[0] / rough[0]))


@compiled
def _traces(inverse: Inverse, prior: Prior, rough: Pair, restricted: bool) -> Pair:
    """tr PA for each variance. `rough` is what they would be if the information were diagonal.

    The inverse is taken a row at a time, as its sum would lose a variance near zero to rounding.
    """
    root, periods = inverse.clusters.root, prior.periods
    slots, whole = root.shape[1], prior.own + periods * prior.shared
    clusters = slots // periods
    first, second = rough
    if len(inverse.clusters.blocks) == 0:
        first, second = slots / whole, clusters / whole + (slots - clusters) / prior.own
    between = within = 0.0
    mean = np.empty(clusters)
    for rows in (root, fixed_root(inverse) if restricted else np.zeros((0, slots))):
        for i in range(len(rows)):
            for k in range(clusters):
                mean[k] = 0.0
            for j in range(periods):
                add_scaled(mean, 1 / periods, rows[i, j * clusters :])
            between += dot(mean, mean)
            for j in range(periods):
                part = rows[i, j * clusters :]
                for k in range(clusters):
                    within += (part[k] - mean[k]) ** 2
    between *= periods / whole**2
    return first - periods * between, second - between - within / prior.own**2


@compiled
def _determinant_slope(
    data: CoxData, eta: Floats, inverse: Inverse, path: Floats, prior: Prior
) -> float:
    """How Laplace's log-determinant changes as the coefficients follow the variance."""
    length = reach(data, path)
    if length == 0:
        return 0.0
    distance = 1e-5 / length  # Balances a forward difference's bias against rounding.
    moved = eta.copy()
    add_scaled(moved, distance, linear_predictor(data, path))
    there = invert_clusters(partial_likelihood(data, moved).information, prior)
    return (there.log_determinant - inverse.clusters.log_determinant) / distance
