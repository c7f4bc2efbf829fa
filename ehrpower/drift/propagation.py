"""Turns totals into normal readings of their levels, by expectation propagation.

A cluster-bin's reading is the normal likelihood that would give its level the same posterior mean
and variance as its total does, given all the other readings. With many events that is the
empirical log rate or logit. With few or none it is close to a linearized residual.
"""

from collections.abc import Iterator

import numpy as np

from ehrpower.arrays import Floats
from ehrpower.drift.cumulants import Cumulant
from ehrpower.drift.likelihood import Readings
from ehrpower.drift.panel import Panel
from ehrpower.drift.records import ratio

NODES = 11
# Beyond these, the differences that give a reading would be lost to rounding.
LEAST_VARIANCE, LEAST_PRECISION = 1e-6, 1e-6
GREATEST_PRECISION = 1e8
# Numbers in the matrices that are inverted together.
AT_ONCE = 2_000_000


def first_readings(panel: Panel) -> Readings:
    """These still hold the bins' common effects."""
    if not (cumulant := panel.cumulant):
        precisions = np.minimum(panel.sizes, GREATEST_PRECISION)
        return Readings(panel.times, ratio(panel.totals, panel.sizes), precisions)
    level = cumulant.mode(panel.totals, panel.sizes, panel.offsets, 0.25)
    mean, slope = cumulant.mean_and_slope(level)
    precisions = np.maximum(panel.sizes * slope, LEAST_PRECISION) * (panel.sizes > 0)
    values = level - panel.offsets + ratio(panel.totals - panel.sizes * mean, precisions)
    return Readings(panel.times, values, np.minimum(precisions, GREATEST_PRECISION))


def centred(readings: Readings, point: Floats) -> tuple[Readings, Floats, Floats]:
    """The readings less the bins' effects, which are found by generalized least squares; and the
    mean and variance of each level given all readings but its own."""
    times, values, precisions = readings
    inverses = np.concatenate(list(_inverses(readings, point)))
    weighted = np.einsum("kst,kt->s", inverses, values)
    effects = np.linalg.solve(inverses.sum(0), weighted)
    residuals, own = values - effects, np.einsum("ktt->kt", inverses)
    means = values - ratio(np.einsum("kst,kt->ks", inverses, residuals), own)
    variances = ratio(precisions - own, precisions * own)
    return Readings(times, residuals, precisions), means, np.maximum(variances, LEAST_VARIANCE)


def _inverses(readings: Readings, point: Floats) -> Iterator[Floats]:
    """Of the covariances of some clusters' readings, with zeros for the bins that they lack."""
    white, slow, level, correlation = point
    lags = np.abs(np.subtract.outer(readings.times, readings.times))
    covariance = level + slow * correlation**lags + white * (lags == 0)
    most = max(AT_ONCE // lags.size, 1)
    for first in range(0, len(readings.values), most):
        roots = np.sqrt(readings.precisions[first : first + most])
        scale = roots[:, np.newaxis] * roots[..., np.newaxis]
        yield np.linalg.inv(np.eye(len(lags)) + scale * covariance) * scale


def next_readings(panel: Panel, cumulant: Cumulant, means: Floats, variances: Floats) -> Readings:
    """From each level's mean and variance without its own total, by Gauss-Hermite quadrature."""
    is_seen = panel.sizes > 0
    total, size, variance = panel.totals[is_seen], panel.sizes[is_seen], variances[is_seen]
    centre = (means + panel.offsets)[is_seen]
    mode = cumulant.mode(total, size, centre, variance)
    spread = (size * cumulant.mean_and_slope(mode)[1] + 1 / variance) ** -0.5
    nodes, weights = (own[:, np.newaxis] for own in np.polynomial.hermite_e.hermegauss(NODES))
    gaps = nodes * spread
    logs = total * gaps - size * (cumulant.value(mode + gaps) - cumulant.value(mode))
    logs += nodes**2 / 2 - gaps * (gaps + 2 * (mode - centre)) / (2 * variance)
    chances = weights * np.exp(logs - logs.max(0))
    chances /= chances.sum(0)
    gap = (chances * gaps).sum(0)
    posterior = np.maximum((chances * (gaps - gap) ** 2).sum(0), 1 / GREATEST_PRECISION)
    precision = np.maximum(1 / posterior - 1 / variance, LEAST_PRECISION)
    values, precisions = np.zeros((2, *is_seen.shape))
    values[is_seen] = means[is_seen] + (mode + gap - centre) * (1 + 1 / (precision * variance))
    precisions[is_seen] = precision
    return Readings(panel.times, values, precisions)
