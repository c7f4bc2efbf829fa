"""Finds the coefficients and the variances of a Cox model with log-normal shared frailties.

All move in the same Newton iteration. docs/explanation/fitters.md derives the steps.
"""

from typing import NamedTuple

import numpy as np

from ehrpower.arrays import Floats
from ehrpower.models.compiled import compiled, inlined
from ehrpower.models.frailty_variances import nested_move, plain_move
from ehrpower.models.information import Prior, invert, precision_times, solve
from ehrpower.models.limits import INFINITE_STD_ERROR, MAX_ITERATIONS, STEP_TOLERANCE, ZERO_VARIANCE
from ehrpower.models.linalg import add_scaled, dot
from ehrpower.models.nesting import is_separable
from ehrpower.models.partial_likelihood import (
    CoxData,
    Likelihood,
    linear_predictor,
    partial_likelihood,
    reach,
)
from ehrpower.models.status import INFINITE, NO_EVENTS, NOT_CONVERGED, OK

# On the change in the variance, relative to a cluster effect's total variance.
VARIANCE_TOLERANCE = 1e-6
# A Newton step that changes no hazard ratio by more than e to this power always goes uphill.
SAFE_REACH = 1.0
# Both tolerances of a rough fit, which is only a place for others to start from.
ROUGH = 0.05
# A start must be this near, as a step's reach. One that was on its way to infinity is 1 or more
# away, and from there a step can overshoot into a region with no information.
NEAR = 0.9


class Start(NamedTuple):
    coefficients: Floats  # empty for a cold start
    prior: Prior


class Frailty(NamedTuple):
    """The numbers are NaN, and `end` is cold, unless `status` is OK."""

    estimate: float  # of the last fixed effect
    std_error: float
    cluster_variance: float
    period_variance: float
    status: int
    end: Start


@compiled
def cold_start() -> Start:
    return Start(np.zeros(0), Prior(0.0, 0.0, 0))


@compiled
def fit_frailty(
    data: CoxData, periods: int, restricted: bool, start: Start, is_rough: bool
) -> Frailty:
    """Given several `periods`, the clusters of `data` are slots (see `nesting`).

    The variances are by REML if `restricted`, and otherwise by Laplace ML. Columns of `data.x`
    should have a range of about 1. Other columns than the last may be aliased or infinite. From
    a `start` that is not near, the fit ends at once as not converged.
    """
    clusters, p = data.clusters, data.x.shape[1]
    events = 0.0
    for count in data.table.events:
        events += count
    if events == 0:
        return _failed(NO_EVENTS)
    zero = ZERO_VARIANCE * clusters / events
    coefficients = start.coefficients if len(start.coefficients) else np.zeros(clusters + p)
    eta = linear_predictor(data, coefficients)
    likelihood = partial_likelihood(data, eta)
    is_nested = periods > 1 and is_separable(likelihood.information.diagonal, clusters // periods)
    prior = Prior(0.05, 0.1, periods) if is_nested else Prior(0.1, 0.0, 1)
    if start.prior.periods == prior.periods:
        # Zero can be a root beside a better one, which only a search from above finds.
        own = start.prior.own if start.prior.own > 2 * zero else prior.own
        shared = start.prior.shared if start.prior.shared > 2 * zero else prior.shared
        prior = Prior(own, shared, prior.periods)
    limits = (ROUGH, ROUGH) if is_rough else (STEP_TOLERANCE, VARIANCE_TOLERANCE)
    relaxation, last_change = 1.0, (0.0, 0.0)

    for iteration in range(MAX_ITERATIONS):
        inverse = invert(likelihood.information, prior)
        gradient = likelihood.score.copy()
        add_scaled(gradient, -1.0, precision_times(prior, coefficients, clusters))
        step = solve(inverse, gradient)
        decrement = dot(step, gradient)
        if not np.isfinite(decrement):
            break
        if iteration == 0 and len(start.coefficients) and reach(data, step) > NEAR:
            break

        # The variance equation means little until the coefficients are near their optimum.
        if decrement < 1 or reach(data, step) <= SAFE_REACH:
            ahead = coefficients.copy()
            add_scaled(ahead, 1.0, step)
            sizes = likelihood.information.diagonal
            if is_nested:
                move = nested_move(data, eta, inverse, ahead, prior, restricted, sizes, zero)
            else:
                move = plain_move(data, eta, inverse, ahead, prior, restricted, sizes)
            own = min(max(move.change[0], zero - prior.own), 1 + 3 * prior.own)
            shared = min(move.change[1], 1 + 3 * prior.shared)
            change = own * move.precision[0], shared * move.precision[1]
            is_done = decrement < limits[0] and abs(change[0]) + abs(change[1]) < limits[1]
            back = -own * last_change[0] - shared * last_change[1]
            if back > 0.7 * (last_change[0] ** 2 + last_change[1] ** 2):
                relaxation /= 2  # It is swinging about the root.
            last_change = own, shared
            own, shared = own * relaxation, shared * relaxation
            add_scaled(step, own / (1 + own * move.precision[0]), move.path[0])
            add_scaled(step, shared / (1 + shared * move.precision[1]), move.path[1])
            shared = max(prior.shared + shared, zero) if is_nested else 0.0
            prior = Prior(max(prior.own + own, zero), shared, prior.periods)
            if is_done:
                add_scaled(step, 1.0, coefficients)
                return _finished(Start(step, prior), inverse.factor[p - 1, p - 1], zero)

        coefficients, eta, likelihood = _climb(data, coefficients, likelihood, step, prior)
    return _failed(NOT_CONVERGED)


@inlined
def _failed(status: int) -> Frailty:
    return Frailty(np.nan, np.nan, np.nan, np.nan, status, cold_start())


@inlined
def _finished(end: Start, std_error: float, zero: float) -> Frailty:
    if not 0 < std_error < INFINITE_STD_ERROR:
        return _failed(INFINITE)
    own = end.prior.own if end.prior.own > 2 * zero else 0.0
    shared = end.prior.shared if end.prior.shared > 2 * zero else 0.0
    variances = (shared, own) if end.prior.periods > 1 else (own, 0.0)
    return Frailty(end.coefficients[-1], std_error, variances[0], variances[1], OK, end)


@inlined
def _climb(
    data: CoxData, coefficients: Floats, likelihood: Likelihood, step: Floats, prior: Prior
) -> tuple[Floats, Floats, Likelihood]:
    """Take the step, halved until it goes uphill or is too short not to."""
    before = likelihood.value - _penalty(data, prior, coefficients)
    share = 1.0
    while True:
        moved = coefficients.copy()
        add_scaled(moved, share, step)
        eta = linear_predictor(data, moved)
        there = partial_likelihood(data, eta)
        after = there.value - _penalty(data, prior, moved)
        uphill = before <= after < np.inf
        if uphill or not share * reach(data, step) > SAFE_REACH:
            return moved, eta, there
        share /= 2


@inlined
def _penalty(data: CoxData, prior: Prior, coefficients: Floats) -> float:
    return dot(coefficients, precision_times(prior, coefficients, data.clusters)) / 2
