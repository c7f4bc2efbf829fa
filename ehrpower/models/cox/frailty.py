"""The Cox model with log-normal shared frailties: hazard = λ(t) exp(x β + b), b ~ N(0, Σ).

(b, β) maximize the partial log-likelihood less b'Σ⁻¹b / 2. They and the variances in Σ all move in
the same Newton iteration. The covariance of β is its block of the inverse penalized information.
"""

from typing import NamedTuple

import numpy as np

from ehrpower.arrays import Floats, Ints
from ehrpower.models import fit
from ehrpower.models.compiled import compiled
from ehrpower.models.covariance import are_finite, failed, inverse_fit
from ehrpower.models.cox import likelihood
from ehrpower.models.cox.information import Prior, invert, precision_times, solve
from ehrpower.models.cox.likelihood import CoxData, Likelihood, largest_change
from ehrpower.models.cox.risk_table import RiskTable, add_rows, empty_table, groups_in
from ehrpower.models.cox.variances import nested_move, plain_move
from ehrpower.models.fit import ModelFit
from ehrpower.models.linalg import add_scaled, dot, plus_scaled, sum_of
from ehrpower.models.nesting import is_separable

# On the change in the variance, relative to a cluster effect's total variance.
VARIANCE_TOLERANCE = 1e-6
# A Newton step that changes no hazard ratio by more than e to this power always goes uphill.
SAFE_CHANGE = 1.0
# Both tolerances of a rough fit, which is only a place for others to start from.
ROUGH = 0.05
# A start must be this near, as a step's `largest_change`. One that was on its way to infinity is
# 1 or more away, and from there a step can overshoot into a region with no information.
NEAR = 0.9


class Start(NamedTuple):
    coefficients: Floats  # empty for a cold start
    prior: Prior


class Rows(NamedTuple):
    """Weighted records, in the terms of `risk_table`. A negative weight takes records away."""

    interval: Ints
    group: Ints
    event: Floats
    weight: Floats


class Groups(NamedTuple):
    x: Floats  # (groups, p)
    cluster_period: Ints  # (groups,), as `nesting` numbers them: with one period, the cluster
    clusters: int
    periods: int  # 1 for a model without a cluster x period effect


@compiled
def fit_variants(
    rows: Rows,
    changes: Rows,
    bounds: Ints,
    groups: Groups,
    intervals: int,
    restricted: bool,
    efron: bool,
    tested: int,
) -> list[ModelFit]:
    """A fit for each variant of one data set, such as the same replicate under several effects.

    All variants share `rows` and the `changes` up to `bounds[0]`. Variant v adds those from
    `bounds[v]` up to `bounds[v + 1]`. The variances are by REML if `restricted`, and otherwise by
    Laplace ML. Ties are by Efron's rule if `efron`, and otherwise by Breslow's.

    Each variant starts from a rough fit to what they share, so that none depends on another. If
    that fails, it starts again from zero.
    """
    count, effects = len(groups.x), groups.clusters * groups.periods
    interval, group, event, weight = rows
    shared = add_rows(empty_table(intervals), count, interval, group, event, weight)
    interval, group, event, weight = changes
    x, cluster_period, group = _renumber(shared, groups, group)
    start, fits = cold_start(), []
    for v in range(-1, len(bounds) - 1):
        own = slice(bounds[v] if v >= 0 else 0, bounds[v + 1])
        table = add_rows(shared, count, interval[own], group[own], event[own], weight[own])
        data = likelihood.cox_data(table, x, cluster_period, effects, efron)
        for begin in (start, cold_start()):
            found, end = _maximize(data, groups.periods, restricted, begin, v < 0, tested)
            if found.status == fit.OK or not len(begin.coefficients):
                break
        if v < 0:
            shared, start = table, end
        else:
            fits.append(found)
    return fits


@compiled
def cold_start() -> Start:
    return Start(np.zeros(0), Prior(0.0, 0.0, 0))


@compiled
def _maximize(
    data: CoxData, periods: int, restricted: bool, start: Start, is_rough: bool, tested: int
) -> tuple[ModelFit, Start]:
    """The fit of one data set, and where it ended, for others to start from.

    Given several `periods`, the clusters of `data` are cluster-periods. From a `start` that is not
    `NEAR`, the fit ends at once as not converged.
    """
    clusters, p = data.clusters, data.x.shape[1]
    events = sum_of(data.events)
    if events == 0:
        return failed(tested, fit.NO_EVENTS), cold_start()
    zero = fit.ZERO_VARIANCE * clusters / events
    coefficients = start.coefficients if len(start.coefficients) else np.zeros(clusters + p)
    here = likelihood.partial_likelihood(data, likelihood.linear_predictor(data, coefficients))
    is_nested = periods > 1 and is_separable(here.information.diagonal, clusters // periods)
    prior = Prior(0.05, 0.1, periods) if is_nested else Prior(0.1, 0.0, 1)
    if start.prior.periods == prior.periods:
        # Zero can be a root beside a better one, which only a search from above finds.
        own = start.prior.own if start.prior.own > 2 * zero else prior.own
        shared = start.prior.shared if start.prior.shared > 2 * zero else prior.shared
        prior = Prior(own, shared, prior.periods)
    limits = (ROUGH, ROUGH) if is_rough else (fit.STEP_TOLERANCE, VARIANCE_TOLERANCE)
    relaxation, last_change = 1.0, (0.0, 0.0)

    for iteration in range(fit.MAX_ITERATIONS):
        inverse = invert(here.information, prior)
        gradient = here.score.copy()
        add_scaled(gradient, -1.0, precision_times(prior, coefficients, clusters))
        step = solve(inverse, gradient)
        decrement = dot(step, gradient)
        if not np.isfinite(decrement):
            break
        if iteration == 0 and len(start.coefficients) and largest_change(data, step) > NEAR:
            break

        # The variance equation means little until the coefficients are near their optimum.
        if decrement < 1 or largest_change(data, step) <= SAFE_CHANGE:
            ahead = plus_scaled(coefficients, 1.0, step)
            if is_nested:
                move = nested_move(data, here, inverse, ahead, prior, restricted, zero)
            else:
                move = plain_move(data, here, inverse, ahead, prior, restricted)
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
                if not are_finite(inverse.factor, p, tested):
                    return failed(tested, fit.INFINITE), cold_start()
                end = Start(plus_scaled(coefficients, 1.0, step), prior)
                own = prior.own if prior.own > 2 * zero else 0.0
                shared = prior.shared if prior.shared > 2 * zero else 0.0
                cluster, period = (shared, own) if is_nested else (own, 0.0)
                return inverse_fit(end.coefficients, inverse.factor, tested, cluster, period), end

        coefficients, here = _climb(data, coefficients, here, step, prior)
    return failed(tested, fit.NOT_CONVERGED), cold_start()


@compiled
def _climb(
    data: CoxData, coefficients: Floats, here: Likelihood, step: Floats, prior: Prior
) -> tuple[Floats, Likelihood]:
    """Take the step, halved until it goes uphill or is too short not to."""
    before = here.value - _penalty(data, prior, coefficients)
    share = 1.0
    while True:
        moved = plus_scaled(coefficients, share, step)
        there = likelihood.partial_likelihood(data, likelihood.linear_predictor(data, moved))
        after = there.value - _penalty(data, prior, moved)
        uphill = before <= after < np.inf
        if uphill or not share * largest_change(data, step) > SAFE_CHANGE:
            return moved, there
        share /= 2


@compiled
def _penalty(data: CoxData, prior: Prior, coefficients: Floats) -> float:
    return dot(coefficients, precision_times(prior, coefficients, data.clusters)) / 2


@compiled
def _renumber(table: RiskTable, groups: Groups, more: Ints) -> tuple[Floats, Ints, Ints]:
    """Number the groups in the order of the table's entries, in place. Returns their `x` and
    `cluster_period`, and the groups `more`, in the new numbers. With a group for every record,
    reading them in order takes a third of the time."""
    count, p = groups.x.shape
    numbers, taken = np.full(count, -1, np.int32), 0
    for old in groups_in(table, count):
        numbers[old] = taken
        taken += 1
    x, cluster_period = np.empty((count, p)), np.empty(count, np.int32)
    for old in range(count):
        if numbers[old] < 0:
            numbers[old] = taken
            taken += 1
        cluster_period[numbers[old]] = groups.cluster_period[old]
        for j in range(p):
            x[numbers[old], j] = groups.x[old, j]
    renumbered = more.copy()
    for own in (table.group, renumbered):
        for i in range(len(own)):
            own[i] = numbers[own[i]]
    return x, cluster_period, renumbered
