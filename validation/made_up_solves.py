"""Solves on made-up power curves, whose points share their luck as the engine's do."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from math import ceil, inf
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from ehrpower.planning.search import Scale, search
from ehrpower.results.tallies import clopper_pearson


def _three_digits(value: float) -> float:
    return float(f"{value:.3g}")


EFFECTS = Scale(0.2, 1e-4, 4.6, 1, 2, _three_digits)
DURATIONS = Scale(1, 0.01, 100, 0.3, 1, _three_digits)
CLUSTERS = Scale(55, 4, 1100, 0.5, 1, round)


def power(statistic: float) -> float:
    return float(ndtr(statistic - 1.96) + ndtr(-statistic - 1.96))


@dataclass(frozen=True)
class Problem:
    curve: Callable[[float], float]
    scale: Scale
    lasting: float
    fading: float
    """A replicate's test statistics at two values, d apart in logs, have a correlation of
    lasting + (1 - lasting) exp(-fading d)."""

    def truth(self, target: float) -> float:
        values = np.geomspace(self.scale.least, self.scale.most, 200)
        enough = next(own for own in values if self.curve(own) > target)
        return float(brentq(lambda x: self.curve(x) - target, self.scale.least, enough))


# The correlations are those of cluster-t on a binary outcome in 30 hospitals.
_EFFECT, _DURATION, _CLUSTERS = (EFFECTS, 0, 0.08), (DURATIONS, 0.85, 2), (CLUSTERS, 0.15, 12)
_MARGIN = EFFECTS, 1, 0
PROBLEMS = {
    "effect": Problem(lambda x: power(16 * x), *_EFFECT),
    "duration": Problem(lambda x: power(4.2 / (1 + 3 / x) ** 0.5), *_DURATION),
    "clusters": Problem(lambda x: power(0.5 * (x - 2) ** 0.5), *_CLUSTERS),
    "margin": Problem(lambda x: ndtr(9 * x - 1.96), *_MARGIN),
    "equivalence": Problem(lambda x: max(2 * ndtr(9 * x - 1.96) - 1, 0), *_MARGIN),
    "joint power": Problem(lambda x: power(20 * x) * power(24 * x) ** 2, *_EFFECT),
    "failed fits": Problem(lambda x: power(6 * x) * (1 - 0.9 * ndtr(3 * x - 3.6)), *_EFFECT),
    "inflated level": Problem(lambda x: ndtr(30 * x - 1) + ndtr(-30 * x - 1), *_EFFECT),
    "near a plateau": Problem(lambda x: power(3.45 / (1 + 1 / x) ** 0.5), *_DURATION),
    "few clusters": Problem(
        lambda x: power(1.1 * (x - 2 - 0.2 * (round(x) % 2)) ** 0.5), *_CLUSTERS
    ),
}


class Replicates:
    """A `Measure`, which keeps the points that it gave."""

    def __init__(self, problem: Problem, seed: int, most: int) -> None:
        self._problem, self._random = problem, np.random.RandomState(seed)
        self._lasting = self._random.randn(most)
        self._fading: dict[float, np.ndarray] = {}
        self.points: dict[float, np.ndarray] = {}

    def __call__(self, value: float, count: int) -> np.ndarray:
        if value not in self._fading:
            self._fading[value] = self._given_the_others(value)
        share = self._problem.lasting
        luck = share**0.5 * self._lasting + (1 - share) ** 0.5 * self._fading[value]
        self.points[value] = luck[:count] < ndtri(self._problem.curve(value))
        return self.points[value]

    def _given_the_others(self, value: float) -> np.ndarray:
        fresh = self._random.randn(len(self._lasting))
        if not (self._fading and self._problem.fading):
            return fresh
        places = np.log([*self._fading, value])
        among = np.exp(-self._problem.fading * abs(places - places[:, np.newaxis]))
        weights = np.linalg.solve(among[:-1, :-1], among[-1, :-1])
        rest = max(1 - weights @ among[-1, :-1], 0) ** 0.5
        return np.asarray(weights @ list(self._fading.values()) + rest * fresh)


class Solved(NamedTuple):
    """As a user sees it, but with values that rise with power. No limit, or no answer, is inf."""

    value: float
    low: float
    high: float
    points: list[tuple[float, int, int]]
    """The value, rejections and replicates of each, in the order of the values."""

    @property
    def largest(self) -> float:
        return max(self.points, key=lambda point: point[2])[0]

    def contradicts(self, target: float) -> bool:
        """Whether its interval goes past a point that is surely on one side of the target, or its
        answer is outside that interval or outside the two points that bracket the target."""
        values, rejections, replicates = np.array(self.points, float).T
        low, high = clopper_pearson(rejections, replicates)
        if self.value == inf:
            return bool((low > target).any())
        if (np.maximum.accumulate(low) > high).any():
            return False  # The points conflict: power is surely lower at a larger value.
        meets = rejections / replicates >= target
        below, above = values[~meets].max(initial=0), values[meets].min(initial=inf)
        return bool(
            not self.low <= self.value <= self.high
            or (below < above and not below < self.value <= above)
            or (values[low > target] < self.high).any()
            or (values[high < target] > self.low).any()
        )


def solved(problem: Problem, seed: int, target: float, replicates: int) -> Solved:
    measure = Replicates(problem, seed, 4 * max(replicates, 20))
    found = search(measure, problem.scale, target, 0.05, replicates)
    limits = [inf if own is None else own for own in (found.value, found.low, found.high)]
    if problem.scale.rounded is round:
        limits = [own if own == inf else ceil(round(own, 9)) for own in limits]
    points = [(x, int(own.sum()), len(own)) for x, own in sorted(measure.points.items())]
    return Solved(limits[0], limits[1], limits[2], points)


class Summary(NamedTuple):
    coverage: float
    width: float
    """The median, as a share of the true value."""
    bias: float
    """The median error, likewise."""
    contradictions: float
    stray: float
    """How far the true power at the largest sample is from the target, in all but 1 solve in 20."""
    miss: float
    """Likewise at the answer."""
    work: float
    """The mean number of replicates."""


def summary(
    solves: Iterable[Solved], truth: float, target: float, curve: Callable[[float], float]
) -> Summary:
    rows = [
        (
            own.low <= truth <= own.high,
            (own.high - own.low) / truth,
            own.value / truth - 1,
            own.contradicts(target),
            abs(curve(own.largest) - target),
            abs(curve(own.largest if own.value == inf else own.value) - target),
            sum(point[2] for point in own.points),
        )
        for own in solves
    ]
    covers, widths, errors, contradicts, strays, misses, work = np.array(rows).T
    return Summary(
        covers.mean(),
        float(np.median(widths)),
        float(np.median(errors)),
        contradicts.mean(),
        float(np.quantile(strays, 0.95)),
        float(np.sqrt(np.mean(misses**2))),
        work.mean(),
    )


def measured(name: str, target: float, replicates: int, seeds: range) -> Summary:
    problem = PROBLEMS[name]
    truth = problem.truth(target)
    truth = ceil(truth) if problem.scale.rounded is round else truth
    solves = (solved(problem, seed, target, replicates) for seed in seeds)
    return summary(solves, truth, target, problem.curve)
