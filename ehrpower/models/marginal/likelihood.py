"""Maximum likelihood for models with no cluster effect, on a table of sums that is cheap to edit.

A *pattern* is a distinct row of the model matrix, whatever the cluster. Intervals are those of
`risk_table`, and a model other than Cox's has just one.
"""

from typing import NamedTuple

import numpy as np

from ehrpower.arrays import Floats, Ints
from ehrpower.models import fit
from ehrpower.models.compiled import compiled
from ehrpower.models.covariance import are_finite
from ehrpower.models.linalg import add_scaled, cholesky, dot, solve_cholesky

LINEAR, LOGISTIC, POISSON, BRESLOW, EFRON, FINE_GRAY = range(6)
RECORDS, EXPOSURE, TOTAL = range(3)
# Fine and Gray's model needs no exposure, and sums in its place 1 / G over the competing events.
COMPETING = EXPOSURE
# Each of those is at least 1, so a smaller sum is what rounding left of records taken away.
TRACE = 0.5


class Table(NamedTuple):
    """Entries `start[t]` to `start[t + 1]` are interval t's, one for each pattern in it."""

    model: int
    x: Floats  # (patterns, p)
    start: Ints
    pattern: Ints
    sums: Floats  # (entries, 3): the records, their exposure and their outcome
    uncensored: Floats  # G just before each interval's event time, for Fine and Gray's model


@compiled
def maximize(table: Table, coefficients: Floats, tested: int) -> tuple[Floats, int]:
    """Newton's method from `coefficients`, in place. Returns `cholesky` of the information, and a
    status. Only the last `tested` coefficients must be finite."""
    x, start, pattern, sums = table.x, table.start, table.pattern, table.sums
    patterns, p = x.shape
    intervals = len(start) - 1
    if table.model >= BRESLOW:  # Those who leave before the first event are in no risk set.
        last = len(sums) - 1
        while last >= 0 and sums[last, TOTAL] == 0:
            last -= 1
        while intervals > 0 and start[intervals - 1] > last:
            intervals -= 1
    present = np.zeros(patterns)
    for entry in range(start[intervals]):
        present[np.uint32(pattern[entry])] += sums[entry, RECORDS]
    if table.model == FINE_GRAY:  # But a competing event keeps them at risk.
        for entry in range(start[intervals], len(sums)):
            present[np.uint32(pattern[entry])] += sums[entry, COMPETING] > TRACE

    eta, residual, weight = np.empty(patterns), np.empty(patterns), np.empty(patterns)
    score, step, least_pivot = np.empty(p), np.zeros(p), np.empty(p)
    information, change = np.empty((p, p)), 0.0
    for _ in range(fit.MAX_ITERATIONS):
        for u in range(patterns):
            value = 0.0
            for j in range(p):
                value += x[u, j] * coefficients[j]
            eta[u] = value if present[u] > 0 else -np.inf
            residual[u] = weight[u] = 0.0
        for i in range(p):
            score[i] = least_pivot[i] = 0.0
            for j in range(p):
                information[i, j] = 0.0
        if table.model >= BRESLOW:
            cox_terms(table, intervals, eta, residual, weight, information)
        else:
            glm_terms(table, eta, residual, weight)
        for u in range(patterns):
            for i in range(p):
                score[i] += residual[u] * x[u, i]
                least_pivot[i] += fit.ALIASED * weight[u] * x[u, i] ** 2
                for j in range(i + 1):
                    information[i, j] += weight[u] * x[u, i] * x[u, j]

        # The likelihood is concave, so a step went uphill if it still rises at the step's end. So
        # does one that changes no ratio of risks by over e. That spares taking any logarithm.
        if change > 1 and not dot(step, score) >= 0:
            change /= 2
            for j in range(p):
                step[j] /= 2
                coefficients[j] -= step[j]
            continue
        cholesky(information, least_pivot)
        for j in range(p):
            step[j] = score[j]
        solve_cholesky(information, step)
        decrement = dot(step, score)
        if not np.isfinite(decrement):
            break
        add_scaled(coefficients, 1.0, step)
        if decrement < fit.STEP_TOLERANCE or table.model == LINEAR:
            return information, fit.OK if are_finite(information, p, tested) else fit.INFINITE
        # A Cox model has no intercept, so only differences between its patterns count.
        low, high = (np.inf, -np.inf) if table.model >= BRESLOW else (0.0, 0.0)
        for u in range(patterns):
            if present[u] > 0:
                value = 0.0
                for j in range(p):
                    value += x[u, j] * step[j]
                low, high = min(low, value), max(high, value)
        change = high - low
    return information, fit.NOT_CONVERGED


@compiled
def moments(model: int, eta: float) -> tuple[float, float]:
    """The mean and the variance of a unit of exposure, under the model's canonical link."""
    if model == LINEAR:
        return eta, 1.0
    odds = np.exp(min(max(eta, -fit.MAX_PREDICTOR), fit.MAX_PREDICTOR))
    if model == POISSON:
        return odds, odds
    return odds / (1 + odds), odds / (1 + odds) ** 2


@compiled
def glm_terms(table: Table, eta: Floats, residual: Floats, weight: Floats) -> None:
    """Fill in each pattern's `residual`, y - exposure * mean, and `weight`, exposure * variance.
    The score is Σ residual x, and the information is Σ weight x x'."""
    model, _, _, pattern, sums, _ = table
    for entry in range(len(sums)):
        if sums[entry, RECORDS] == 0:  # Its other sums may hold a trace of rounding.
            continue
        u = np.uint32(pattern[entry])
        mean, variance = moments(model, eta[u])
        residual[u] = sums[entry, TOTAL] - sums[entry, EXPOSURE] * mean
        weight[u] = sums[entry, EXPOSURE] * variance


@compiled
def cox_terms(
    table: Table, intervals: int, eta: Floats, residual: Floats, weight: Floats, information: Floats
) -> None:
    """Fill in each pattern's `weight`, its expected events, and `residual`, its events less those.

    The information is Σ weight x x', less the products of the risk sets' means, which this takes
    from `information`. It overwrites `eta` with the risks.
    """
    model, x, start, pattern, sums, uncensored = table
    patterns, p = x.shape
    risk, top = eta, -np.inf
    for u in range(patterns):
        top = max(top, eta[u])
    for u in range(patterns):
        risk[u] = np.exp(eta[u] - top)

    hazard, spared = np.zeros(intervals), np.zeros(intervals)
    at_risk, tied, total = np.zeros(p), np.zeros(p), 0.0
    kept = _kept_at_risk(table, risk) if model == FINE_GRAY else np.zeros((0, 0))
    for t in range(intervals):
        first, last = np.uint32(start[t]), np.uint32(start[t + 1])
        events = tied_total = 0.0
        for entry in range(first, last):
            own = np.uint32(pattern[entry])
            mass = sums[entry, RECORDS] * risk[own]
            total += mass
            events += sums[entry, TOTAL]
            for j in range(p):
                at_risk[j] += mass * x[own, j]
        if events == 0:
            continue
        if model == FINE_GRAY:
            whole = total + uncensored[t] * kept[t, p]
            hazard[t] = events / whole
            for i in range(p):
                tied[i] = (at_risk[i] + uncensored[t] * kept[t, i]) / whole
                for j in range(i + 1):
                    information[i, j] -= events * tied[i] * tied[j]
            continue
        if model == BRESLOW or events == 1:
            hazard[t] = events / total
            plain = hazard[t] / total
            for i in range(p):
                for j in range(i + 1):
                    information[i, j] -= plain * at_risk[i] * at_risk[j]
            continue

        for j in range(p):
            tied[j] = 0.0
        for entry in range(first, last):
            own = np.uint32(pattern[entry])
            mass = sums[entry, TOTAL] * risk[own]
            tied_total += mass
            for j in range(p):
                tied[j] += mass * x[own, j]
        # One term for each tied event, as on expanded rows.
        whole = part = plain = linear = square = 0.0
        each = 1 / events
        for gone in range(int(events)):
            share = gone * each
            inverse = 1 / (total - share * tied_total)
            whole += inverse
            part += share * inverse
            plain += inverse**2
            linear += share * inverse**2
            square += (share * inverse) ** 2
        hazard[t], spared[t] = whole, part
        for i in range(p):
            for j in range(i + 1):
                mixed = linear * (at_risk[i] * tied[j] + tied[i] * at_risk[j])
                squared = plain * at_risk[i] * at_risk[j] + square * tied[i] * tied[j]
                information[i, j] -= squared - mixed

    cumulative = 0.0
    for t in range(intervals - 1, -1, -1):
        cumulative += hazard[t]
        for entry in range(np.uint32(start[t]), np.uint32(start[t + 1])):
            own, events = np.uint32(pattern[entry]), sums[entry, TOTAL]
            weight[own] += (sums[entry, RECORDS] * cumulative - events * spared[t]) * risk[own]
            residual[own] += events
    if model == FINE_GRAY:
        later = 0.0
        for t in range(1, len(start) - 1):
            later += hazard[t - 1] * uncensored[t - 1] if t <= intervals else 0.0
            for entry in range(np.uint32(start[t]), np.uint32(start[t + 1])):
                if sums[entry, COMPETING] > TRACE:
                    own = np.uint32(pattern[entry])
                    weight[own] += sums[entry, COMPETING] * later * risk[own]
    for u in range(patterns):
        residual[u] -= weight[u]


@compiled
def _kept_at_risk(table: Table, risk: Floats) -> Floats:
    """(intervals, p + 1): the sums of risk x / G, and then of risk / G, over the records whose
    competing event came before each interval's event time."""
    _, x, start, pattern, sums, _ = table
    p = x.shape[1]
    kept = np.zeros((len(start) - 1, p + 1))
    for t in range(len(kept) - 1, 0, -1):
        for j in range(p + 1):
            kept[t - 1, j] = kept[t, j]
        for entry in range(np.uint32(start[t]), np.uint32(start[t + 1])):
            if sums[entry, COMPETING] > TRACE:
                own = np.uint32(pattern[entry])
                mass = sums[entry, COMPETING] * risk[own]
                kept[t - 1, p] += mass
                for j in range(p):
                    kept[t - 1, j] += mass * x[own, j]
    return kept
