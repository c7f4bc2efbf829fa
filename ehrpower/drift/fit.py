"""Fits the model of drift to a panel, and finds how far from the fit the data allow it to be."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from ehrpower.arrays import Floats
from ehrpower.drift.likelihood import CORRELATION, SLOW, WHITE, Readings
from ehrpower.drift.panel import Panel
from ehrpower.drift.propagation import centred, first_readings, next_readings
from ehrpower.drift.search import ANY, RIDGE, SETTLED, Aim, furthest, lowest

# Drift that lasts longer cannot be told from a cluster's own level.
CORRELATIONS = np.array([0, 0.15, 0.3, 0.45, 0.6, 0.72, 0.82, 0.9, 0.95, 0.98])
ROUNDS, HALVINGS, SLICES = 30, 5, 9
# The mean square of the readings' last moves, in their own standard errors.
AT_REST = 1e-6
# Readings are taken at no greater variance, beyond which their quadrature fails.
WIDEST = 25.0
# Of the correlation, for a derivative.
NUDGE = 1e-5
CHI_SQUARE = 3.841458820694124


@dataclass(frozen=True)
class Fit:
    readings: Readings
    points: Floats
    """The best at each of some correlations, in their order."""
    deviances: Floats
    steady: Floats
    """The best point with no drift."""
    evidence: float
    """How much greater its deviance is."""
    doubt: float
    """See `Noise`."""

    @property
    def best(self) -> Floats:
        return _best(self.points, self.deviances)

    def widening(self, direction: Floats) -> float:
        """The sandwich variance of the estimate in this direction over the model's, and at least
        1. It is larger where some clusters drift more than others, or in jumps."""
        gradients, information = self._by_cluster
        size = np.sqrt(np.diag(information))
        scale = np.divide(1, size, out=np.zeros(4), where=size > 0)
        scaled = information * np.outer(scale, scale) + RIDGE * np.eye(4)
        along = scale * np.linalg.solve(scaled, scale * direction)
        modelled, clusters = along @ information @ along, gradients.shape[1]
        found = clusters * np.var(along @ gradients / 2, ddof=1)
        noise = self.readings.noise
        least = 1 + self.doubt * (noise / (noise + self.best[WHITE] + self.best[SLOW])) ** 2
        if not modelled > 0:
            return float(least)
        few = scipy.special.stdtrit(clusters - 1, 0.975) ** 2 / CHI_SQUARE
        return float(max(few * found / modelled, least))

    @cached_property
    def _by_cluster(self) -> tuple[Floats, Floats]:
        return self.readings.by_cluster(self.best)

    def ends(self, aim: Aim) -> tuple[Floats, Floats]:
        """The points at the ends of the aim's 95% profile-likelihood interval."""
        here = self.best[np.newaxis]
        values, directions = aim(np.concatenate([here, here + NUDGE * np.eye(4)[CORRELATION]]))
        limit = self._limit(np.append(directions[0], np.diff(values) / NUDGE))
        # Evenly in the log of how long the drift lasts.
        first, last = np.log1p(-np.array(self._correlations_within(limit)))
        correlations = np.unique(-np.expm1(np.linspace(first, last, SLICES)))
        starts = np.concatenate([here, _between(self.points, correlations)])

        def opposite(points: Floats) -> tuple[Floats, Floats]:
            values, directions = aim(points)
            return -values, -directions

        low, high = (furthest(self.readings, starts, own, limit) for own in (opposite, aim))
        return low, high

    def correlations(self) -> tuple[float, float]:
        """The ends of the correlation's interval."""
        return self._correlations_within(self._limit(np.eye(4)[CORRELATION]))

    def _limit(self, direction: Floats) -> float:
        return float(self.deviances.min() + CHI_SQUARE * self.widening(direction))

    def _correlations_within(self, limit: float) -> tuple[float, float]:
        least, correlations = self.deviances.min(), self.points[:, CORRELATION]
        roots, edge = np.sqrt(self.deviances - least), np.sqrt(limit - least)

        def crossing(inside: int, outside: int) -> float:
            pair = [inside, int(np.clip(outside, 0, len(roots) - 1))]
            return float(np.interp(edge, roots[pair], correlations[pair]))

        first, last = np.flatnonzero(roots <= edge)[[0, -1]]
        return crossing(first, first - 1), crossing(last, last + 1)


def fit_panel(panel: Panel) -> Fit:
    readings, points = _settled(panel)
    points, deviances = lowest(readings, points)
    for _ in range(HALVINGS):
        nearest, correlations = deviances.argmin(), points[:, CORRELATION]
        beside = correlations[np.clip([nearest - 1, nearest + 1], 0, len(points) - 1)]
        halfway = np.setdiff1d((beside + correlations[nearest]) / 2, correlations)
        more, theirs = lowest(readings, _between(points, halfway))
        order = np.argsort(np.append(correlations, halfway))
        points, deviances = (
            np.concatenate([points, more])[order],
            np.append(deviances, theirs)[order],
        )

    free = np.array([panel.white_is_noise, 0, 1])
    start = _best(points, deviances) * np.append(free, 0)
    start[:CORRELATION] += free * points[deviances.argmin(), SLOW] / 2
    steady, deviance = lowest(readings, start[np.newaxis], ANY[(free >= ANY).all(1)])
    evidence = max(deviance[0] - deviances.min(), 0)
    return Fit(readings, points, deviances, steady[0], float(evidence), panel.doubt)


def _settled(panel: Panel) -> tuple[Readings, Floats]:
    """Readings depend on the drift, and the drift on them, so each is found in turn."""
    raw = first_readings(panel)
    point = np.array([0.02, 0.02, 0.2, 0.6])
    points = _between(point[np.newaxis], CORRELATIONS)
    # Readings taken at some drift would confirm it, where the records cannot show its scale.
    kept = np.array([0, 0, 1, 0]) if panel.is_scale_free else 1
    point *= kept
    readings, means, variances = centred(raw, point)
    for _ in range(ROUNDS):
        if panel.cumulant:
            raw = next_readings(panel, panel.cumulant, means, variances)
        last, (readings, means, variances) = readings, centred(raw, point)
        points, deviances = lowest(readings, points, steps=4)
        last_point, point = point, np.minimum(_best(points, deviances), WIDEST) * kept
        moves = (readings.values - last.values) ** 2 * readings.precisions
        is_near = np.allclose(point[:CORRELATION], last_point[:CORRELATION], 0.02, 1e-6)
        if moves.mean() < AT_REST and is_near:
            break
        readings, means, variances = centred(raw, point)
    return readings, points


def _best(points: Floats, deviances: Floats) -> Floats:
    """Of equally good points, that with the least correlation. With none, all drift is white."""
    point = points[np.argmax(deviances <= deviances.min() + 10 * SETTLED)].copy()
    if point[CORRELATION] == 0 or point[SLOW] == 0:
        point[[WHITE, SLOW, CORRELATION]] = point[WHITE] + point[SLOW], 0, 0
    return np.asarray(point)


def _between(points: Floats, correlations: Floats) -> Floats:
    """Points at other correlations, from which to start a search."""
    known = points[:, CORRELATION]
    variances = [np.interp(correlations, known, own) for own in points.T[:CORRELATION]]
    return np.column_stack([*variances, correlations])
