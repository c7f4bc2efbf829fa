"""Estimates where power crosses its target, with an interval, from all of a search's points.

The curve: with S = z(1 - alpha/2) + z(power), 1/S^2 is the estimate's variance relative to the
effect's square. It is close to a straight line against 1/duration, 1/clusters or 1/effect^2, which
also gives a plateau its shape. It is fitted to the probits by generalized least squares, as the
points share replicates 1 to n, and the interval is the profile's. Where the curve disagrees with
what a reader can see in the points themselves, they have the last word.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import compress
from math import inf, log
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from ehrpower.results.tallies import CONFIDENCE, clopper_pearson

Floats = NDArray[np.float64]
Points = Mapping[float, np.ndarray]
"""By value, whether each of replicates 1 to n rejected."""

# A point d probits from the target may be off the curve by this times d^2, as a standard deviation.
# Equivalence, joint power, failed fits and an inflated level all bend it.
MISFIT = 0.15
# No two points are taken to share all of their luck, however alike their replicates were.
MOST_SHARED = 0.95
# Power says little of S near alpha.
LEAST_STATISTIC = 0.3
# In probits.
FARTHEST = 3.5
# The share of the variance at the crossing that a larger value would remove. 1 has no plateau.
_SHAPES = 0.5 ** np.arange(10)
_STEPS = np.sinh(np.linspace(-1, 1, 301) * 8) / np.sinh(8)
_CUTOFF = NormalDist().inv_cdf((1 + CONFIDENCE) / 2) ** 2
# Past a point, and so little that only rounding shows it.
_JUST = 1 + 1e-7


@dataclass(frozen=True)
class Crossing:
    value: float
    low: float
    high: float
    """Infinite if even the largest value may lack the power."""


@dataclass(frozen=True)
class Curves:
    """The power curves that a search allows for, on values from `least` to `most`."""

    least: float
    most: float
    order: int
    target: float
    critical: float

    def fit(self, points: Points) -> Crossing:
        """Each pass takes its weights from the last one's curve, and looks closely near that."""
        from scipy.special import ndtri

        values = np.array(sorted(points))
        rejected = [points[value] for value in values]
        goal, shared = float(ndtri(self.target)), _shared_luck(rejected)
        # A point at 0% or 100% may be any distance away, so it counts for little.
        fitted = seen = ndtri([own.mean() for own in rejected]).clip(-FARTHEST, FARTHEST) - goal
        best = max(points, key=lambda value: len(points[value]))
        for _ in range(3):
            probits, covariance = _probits(rejected, fitted + goal, shared)
            misfit = MISFIT * np.maximum(fitted**2, seen**2)
            weights = np.linalg.inv(covariance + np.diag(misfit**2))
            tried = best * np.exp(_STEPS * log(self.most / self.least))
            tried = np.unique(tried.clip(self.least, self.most))
            misses, curves = self._profile(tried, values, probits - goal, weights, goal)
            best, fitted = float(tried[misses.argmin()]), curves[misses.argmin()]
        (likely,) = np.nonzero(misses <= misses.min() + _CUTOFF)
        # Each limit is the first value that is ruled out, which is up to 5% further off.
        limits = [self.least, *tried.tolist(), inf]
        return Crossing(best, limits[likely[0]], limits[likely[-1] + 2])

    def _profile(
        self, crossings: Floats, values: Floats, gaps: Floats, weights: Floats, goal: float
    ) -> tuple[Floats, Floats]:
        """For each of the `crossings`, the least sum of squares of a curve that meets the target
        there, and that curve. It and the `gaps` are in probits above the target."""
        ratios = (crossings[:, np.newaxis] / values) ** self.order
        variances = 1 + _SHAPES[:, np.newaxis, np.newaxis] * (ratios - 1)
        curves = max(self.critical + goal, LEAST_STATISTIC) * (variances**-0.5 - 1)
        weighted = curves @ weights
        along, length = weighted @ gaps, (weighted * curves).sum(axis=2) + 1e-300
        # A stretch fills in between the shapes, and goes on past the steepest and the flattest.
        stretch = along / length
        stretch[1:] = np.minimum(stretch[1:], 2**0.5)
        stretch[:-1] = np.maximum(stretch[:-1], 2**-0.5)
        stretch = np.maximum(stretch, 0)
        misses = stretch * (stretch * length - 2 * along)
        best = misses.argmin(axis=0), np.arange(len(crossings))
        return misses[best], stretch[best][:, np.newaxis] * curves[best]


def _shared_luck(rejected: list[np.ndarray]) -> float:
    """1 if a replicate that rejects at one value does so at all larger ones, and 0 if the points
    are independent. Effects and margins have about 1, durations 0.9 and clusters 0.2."""
    reversals, by_chance = 0.5, 0.5
    for at, weaker in enumerate(rejected):
        for stronger in rejected[at + 1 :]:
            count = min(len(weaker), len(stronger))
            wins, losses = weaker[:count], ~stronger[:count]
            reversals += (wins & losses).sum()
            by_chance += wins.sum() * losses.sum() / count
    return float(np.clip(1 - reversals / by_chance, 0, MOST_SHARED))


def _probits(rejected: list[np.ndarray], expected: Floats, shared: float) -> tuple[Floats, Floats]:
    """The points' powers as probits, and their covariance if they are about as `expected`. A small
    point is corrected for the luck of its replicates, which the larger ones reveal."""
    from scipy.special import ndtr, ndtri

    counts = np.array([len(own) for own in rejected])
    expected = expected.clip(-FARTHEST, FARTHEST)
    power = ndtr(expected)
    each = np.minimum.outer(power, power) - np.outer(power, power)
    each = shared * each + (1 - shared) * np.diag(each.diagonal())
    information, totals = np.zeros_like(each), np.zeros_like(power)
    ends = np.unique(counts)
    for start, end in zip([0, *ends], ends, strict=False):  # Blocks of replicates are independent.
        (inside,) = np.nonzero(counts >= end)
        inverse = np.linalg.inv(each[np.ix_(inside, inside)])
        information[np.ix_(inside, inside)] += (end - start) * inverse
        totals[inside] += inverse @ [rejected[at][start:end].sum() for at in inside]
    covariance = np.linalg.inv(information)
    shares = (covariance @ totals).clip(0, 1)
    sizes = each.diagonal() / covariance.diagonal()
    density = np.exp(-(expected**2) / 2) / np.sqrt(2 * np.pi)
    return ndtri((shares * sizes + 0.5) / (sizes + 1)), covariance / np.outer(density, density)


def exact_limits(points: Points) -> tuple[list[float], Floats, Floats]:
    """The values in order, and the ends of each one's own interval for its power."""
    return sorted(points), *clopper_pearson(*_counts(points))


def sure_points(points: Points, target: float) -> tuple[list[float], list[float]]:
    """The values whose exact interval is wholly under the target, and wholly above it."""
    values, low, high = exact_limits(points)
    return list(compress(values, high < target)), list(compress(values, low > target))


def held_to(points: Points, target: float, found: Crossing) -> Crossing:
    """The answer stays between the points that bracket the target, and its interval goes past no
    point that is surely on one side. A point that others contradict has no such say."""
    below, above = _bracket(points, target)
    failing, passing = sure_points(points, target)
    value = min(max(found.value, below * _JUST), above)
    low = max([min(found.low, value), *(own * _JUST for own in failing if own <= below)])
    return Crossing(value, low, min([max(found.high, value), *(x for x in passing if x >= above)]))


def at_odds(points: Points, target: float, found: Crossing) -> list[float]:
    """The values that would overrule the curve, or that the other points overrule."""
    (below, above), (failing, passing) = _bracket(points, target), sure_points(points, target)
    odd = [x for x in failing if x > found.low] + [x for x in passing if x < found.high]
    return [below] * (found.value < below) + [above] * (found.value > above) + odd


def _bracket(points: Points, target: float) -> tuple[float, float]:
    """The neighbours between which the points' isotonic regression reaches the target."""
    rejections, replicates = _counts(points)
    surplus = np.cumsum([0, *(rejections - target * replicates)]).round(6)
    values, split = [0.0, *sorted(points), inf], int(surplus.argmin())
    return values[split], values[split + 1]


def _counts(points: Points) -> tuple[np.ndarray, np.ndarray]:
    rejected = [points[value] for value in sorted(points)]
    return np.array([own.sum() for own in rejected]), np.array([len(own) for own in rejected])
