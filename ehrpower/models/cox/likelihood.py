"""The Cox partial log-likelihood and its derivatives, with an effect for each cluster.

Coefficients are one vector: the K cluster effects, then the p fixed effects. Indices in the
hot loops are unsigned, which spares Numba a test for negative ones.
"""

from typing import NamedTuple

import numpy as np

from ehrpower.arrays import Floats, Ints
from ehrpower.models.compiled import compiled
from ehrpower.models.cox.information import Information
from ehrpower.models.cox.risk_table import RiskTable, at_risk_only, groups_in
from ehrpower.models.linalg import add_scaled, dot, sum_of, transposed


class CoxData(NamedTuple):
    table: RiskTable
    x: Floats  # (groups, p)
    cluster: Ints  # (groups,), from 0 to clusters - 1
    clusters: int
    efron: bool
    columns: Floats  # (p, groups): `x` again, for loops over groups that vectorize
    present: Ints  # the groups that are in some risk set
    events: Floats  # (intervals,) the events in each interval
    observed: Floats  # (groups,) the events in each group


class Likelihood(NamedTuple):
    value: float
    score: Floats  # (K + p,)
    information: Information
    eta: Floats  # (groups,) the linear predictor that these are at


@compiled
def cox_data(table: RiskTable, x: Floats, cluster: Ints, clusters: int, efron: bool) -> CoxData:
    table = at_risk_only(table)
    events, observed = np.zeros(len(table.start) - 1), np.zeros(len(x))
    for t in range(len(events)):
        events[t] = sum_of(table.events[table.start[t] : table.start[t + 1]])
    for entry in range(len(table.group)):
        observed[np.uint32(table.group[entry])] += table.events[entry]
    present = groups_in(table, len(x))
    return CoxData(table, x, cluster, clusters, efron, transposed(x), present, events, observed)


@compiled
def linear_predictor(data: CoxData, coefficients: Floats) -> Floats:
    """Each group's η: its cluster's effect, plus x β."""
    cluster, eta = data.cluster, np.empty(len(data.cluster))
    for g in range(len(eta)):
        eta[g] = coefficients[np.uint32(cluster[g])]
    for j in range(len(data.columns)):
        add_scaled(eta, coefficients[data.clusters + j], data.columns[j])
    return eta


@compiled
def extremes(data: CoxData, values: Floats) -> tuple[float, float]:
    """The least and greatest of the present groups' `values`."""
    low, high = np.inf, -np.inf
    for g in data.present:
        value = values[np.uint32(g)]
        low, high = min(low, value), max(high, value)
    return low, high


@compiled
def largest_change(data: CoxData, step: Floats) -> float:
    """The largest change that a step in the coefficients makes to any log hazard ratio."""
    low, high = extremes(data, linear_predictor(data, step))
    return high - low


@compiled
def partial_likelihood(data: CoxData, eta: Floats) -> Likelihood:
    """The log-likelihood, score and information, given each group's linear predictor `eta`.

    An event time with d events adds their Σ η, less Σ log(S - f E). S is the sum of e^η over the
    risk set, and E that over the events. f is 0, 1/d, …, (d - 1)/d for Efron, and d zeros for
    Breslow. With z a group's cluster indicators and x, the score is Σ (events - expected) z.
    """
    columns, cluster, clusters = data.columns, data.cluster, data.clusters
    start, group, records, events = data.table
    p, groups = columns.shape
    # Only ratios of risks matter, so scale them to be safe from overflow. An outlying group that
    # is absent from this replicate must not set the scale.
    _, top = extremes(data, eta)
    risk = np.zeros(groups)
    for g in data.present:
        risk[np.uint32(g)] = np.exp(eta[np.uint32(g)] - top)

    value, means, hazard, tied_hazard = _sweep_risk_sets(data, risk)

    observed, expected, cumulative = data.observed, np.zeros(groups), 0.0
    for t in range(len(hazard) - 1, -1, -1):
        cumulative += hazard[t]
        spared = tied_hazard[t]
        for entry in range(np.uint32(start[t]), np.uint32(start[t + 1])):
            at = np.uint32(group[entry])
            expected[at] += records[entry] * cumulative - events[entry] * spared

    score = np.zeros(clusters + p)
    diagonal, cross, fixed = np.zeros(clusters), np.zeros((p, clusters)), np.zeros((p, p))
    for g in range(groups):
        k, own = np.uint32(cluster[g]), expected[g] * risk[g]
        value += observed[g] * (eta[g] - top)
        expected[g] = own
        score[k] += observed[g] - own
        diagonal[k] += own
        for i in range(p):
            cross[i, k] += own * columns[i, g]
    weighted = risk  # The risks are no longer needed, so this saves an allocation.
    for i in range(p):
        column, slope = columns[i], 0.0
        for g in range(groups):
            weighted[g] = expected[g] * column[g]
            slope += (observed[g] - expected[g]) * column[g]
        score[clusters + i] = slope
        for j in range(i + 1):
            fixed[i, j] = dot(weighted, columns[j])
    return Likelihood(value, score, Information(diagonal, cross, fixed, means), eta)


@compiled
def _sweep_risk_sets(data: CoxData, risk: Floats) -> tuple[float, Floats, Floats, Floats]:
    """Grow the risk set from the latest time to the earliest.

    Returns minus the summed logs of the denominators, the rows of U (see `Information`), and for
    each interval the baseline hazard and the part of it that Efron's rule spares the tied events.
    """
    _, _, records, events = data.table
    intervals, size, efron = len(data.events), data.clusters + data.x.shape[1], data.efron
    mass = np.empty(len(records))
    means = np.empty((2 * intervals if efron else intervals, size))
    hazard, tied_hazard = np.zeros(intervals), np.zeros(intervals)
    at_risk, tied = np.zeros(size), np.zeros(size)
    value, total, rank = 0.0, 0.0, 0
    for t in range(intervals):
        total += _accumulate(at_risk, data, t, records, risk, mass)
        count = data.events[t]
        if count == 0:
            continue
        if not efron or count == 1:
            value -= count * np.log(total)
            hazard[t] = count / total
            scale = np.sqrt(count) / total
            for j in range(size):
                means[rank, j] = scale * at_risk[j]
            rank += 1
            continue

        tied_total = _accumulate(tied, data, t, events, risk, mass)
        # One term for each tied event, as on expanded rows.
        plain = linear = square = 0.0
        for gone in range(int(count)):
            share = gone / count
            inverse = 1 / (total - share * tied_total)
            value += np.log(inverse)
            hazard[t] += inverse
            tied_hazard[t] += share * inverse
            plain += inverse**2
            linear += share * inverse**2
            square += (share * inverse) ** 2
        centre = linear / plain
        scale, spread = np.sqrt(plain), np.sqrt(square - linear * centre)
        for j in range(size):
            means[rank, j] = scale * (at_risk[j] - centre * tied[j])
            means[rank + 1, j] = spread * tied[j]
            tied[j] = 0.0
        rank += 2
    return value, means[:rank], hazard, tied_hazard


@compiled
def _accumulate(
    sums: Floats, data: CoxData, t: int, counts: Floats, risk: Floats, mass: Floats
) -> float:
    """Add interval t's risk-weighted columns to `sums`, and return its total risk."""
    first, last = np.uint32(data.table.start[t]), np.uint32(data.table.start[t + 1])
    columns, cluster, group = data.columns, data.cluster, data.table.group
    total = 0.0
    for entry in range(first, last):
        g = np.uint32(group[entry])
        mass[entry] = share = counts[entry] * risk[g]
        sums[np.uint32(cluster[g])] += share
        total += share
    for j in range(len(columns)):
        column = 0.0
        for entry in range(first, last):
            column += mass[entry] * columns[j, np.uint32(group[entry])]
        sums[data.clusters + j] += column
    return total
