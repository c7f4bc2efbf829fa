"""Finds the coefficients and the variance of a Cox model with a log-normal shared frailty.

Both move in the same Newton iteration. docs/fitter.md derives the steps.
"""

import numpy as np

from ehrpower.arrays import Floats
from ehrpower.models.compiled import compiled
from ehrpower.models.information import Inverse, cluster_variances, invert, invert_clusters, solve
from ehrpower.models.limits import INFINITE_STD_ERROR, MAX_ITERATIONS, STEP_TOLERANCE, ZERO_VARIANCE
from ehrpower.models.linalg import add_scaled, dot
from ehrpower.models.partial_likelihood import (
    CoxData,
    Likelihood,
    linear_predictor,
    partial_likelihood,
)
from ehrpower.models.risk_table import extremes
from ehrpower.models.status import INFINITE, NO_EVENTS, NOT_CONVERGED, OK

# On the change in the variance, relative to a cluster effect's total variance.
VARIANCE_TOLERANCE = 1e-6
# A Newton step that changes no hazard ratio by more than e to this power always goes uphill.
SAFE_REACH = 1.0


@compiled
def fit_frailty(data: CoxData, restricted: bool) -> tuple[float, float, float, int]:
    """The last fixed effect, its standard error, the cluster variance, and a status.

    The variance is by REML if `restricted`, and otherwise by Laplace ML. Columns of `data.x`
    should have a range of about 1. Other columns than the last may be aliased or infinite.
    """
    clusters, p = data.clusters, data.x.shape[1]
    events = 0.0
    for count in data.table.events:
        events += count
    if events == 0:
        return np.nan, np.nan, np.nan, NO_EVENTS
    zero = ZERO_VARIANCE * clusters / events
    variance, relaxation, last_change = 0.1, 1.0, 0.0
    coefficients, eta = np.zeros(clusters + p), np.zeros(len(data.x))
    likelihood = partial_likelihood(data, eta)

    for _ in range(MAX_ITERATIONS):
        inverse = invert(likelihood.information, variance)
        gradient = likelihood.score.copy()
        add_scaled(gradient[:clusters], -1 / variance, coefficients)
        step = solve(inverse, gradient)
        decrement = dot(step, gradient)
        if not np.isfinite(decrement):
            break

        # The variance equation means little until the coefficients are near their optimum.
        if decrement < 1 or _reach(data, step) <= SAFE_REACH:
            ahead = coefficients.copy()
            add_scaled(ahead, 1.0, step)
            change, path, precision = _variance_step(
                data, eta, inverse, ahead, variance, restricted
            )
            change = min(max(change, zero - variance), 1 + 3 * variance)
            if decrement < STEP_TOLERANCE and abs(change) * precision < VARIANCE_TOLERANCE:
                std_error = inverse.factor[p - 1, p - 1]
                if not 0 < std_error < INFINITE_STD_ERROR:
                    return np.nan, np.nan, np.nan, INFINITE
                return ahead[-1], std_error, variance if variance > 2 * zero else 0.0, OK
            if change * last_change < 0 and abs(change) > 0.7 * abs(last_change):
                relaxation /= 2  # It is swinging about the root.
            last_change = change
            change *= relaxation
            variance = max(variance + change, zero)
            add_scaled(step, change / (1 + change * precision), path)

        coefficients, eta, likelihood = _climb(data, coefficients, likelihood, step, variance)
    return np.nan, np.nan, np.nan, NOT_CONVERGED


@compiled
def _variance_step(
    data: CoxData,
    eta: Floats,
    inverse: Inverse,
    coefficients: Floats,
    variance: float,
    restricted: bool,
) -> tuple[float, Floats, float]:
    """Newton's change to the variance, the coefficients' derivative in the variance, and the
    precision (one over the total variance) of a typical cluster effect."""
    clusters = data.clusters
    residual = np.zeros(len(coefficients))
    add_scaled(residual[:clusters], 1 / variance, coefficients)
    path = np.zeros(len(coefficients))
    add_scaled(path, 1 / variance, solve(inverse, residual))
    squares = dot(residual, residual)
    curvature = (squares - dot(residual, path)) / variance

    trace = trace_squares = 0.0
    for posterior in cluster_variances(inverse, restricted):
        precision = (1 - posterior / variance) / variance
        trace += precision
        trace_squares += precision**2
    if not trace > 0:  # The data say nothing about the variance.
        return -variance, path, 0.0
    precision = trace_squares / trace
    if not curvature > 0:  # The clusters are exactly alike.
        return -variance, path, precision

    target = trace
    if not restricted:
        target += _determinant_slope(data, eta, inverse, path, variance)
    # The root of trace / squares - 1, which is linear in the variance when clusters are equal.
    slope = max(2 * trace * curvature - trace_squares * squares, trace * curvature / 2)
    return (squares - target) * squares / slope, path, precision


@compiled
def _determinant_slope(
    data: CoxData, eta: Floats, inverse: Inverse, path: Floats, variance: float
) -> float:
    """How Laplace's log-determinant changes as the coefficients follow the variance."""
    reach = _reach(data, path)
    if reach == 0:
        return 0.0
    distance = 1e-5 / reach  # Balances a forward difference's bias against rounding.
    moved = eta.copy()
    add_scaled(moved, distance, linear_predictor(data, path))
    there = invert_clusters(partial_likelihood(data, moved).information, variance)
    return (there.log_determinant - inverse.clusters.log_determinant) / distance


@compiled
def _climb(
    data: CoxData, coefficients: Floats, likelihood: Likelihood, step: Floats, variance: float
) -> tuple[Floats, Floats, Likelihood]:
    """Take the step, halved until it goes uphill or is too short not to."""
    clusters = data.clusters
    before = likelihood.value - dot(coefficients[:clusters], coefficients) / (2 * variance)
    share = 1.0
    while True:
        moved = coefficients.copy()
        add_scaled(moved, share, step)
        eta = linear_predictor(data, moved)
        there = partial_likelihood(data, eta)
        after = there.value - dot(moved[:clusters], moved) / (2 * variance)
        uphill = before <= after < np.inf
        if uphill or not share * _reach(data, step) > SAFE_REACH:
            return moved, eta, there
        share /= 2


@compiled
def _reach(data: CoxData, step: Floats) -> float:
    """The largest change that the step makes to any log hazard ratio."""
    low, high = extremes(data.table, linear_predictor(data, step))
    return high - low
