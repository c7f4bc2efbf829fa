"""Finds where a rising, noisy power curve meets its target.

The estimate's variance, relative to the effect's square, can be read off the power. It is close to
a straight line against 1/duration, 1/clusters or 1/effect^2, which also gives a plateau its shape.
Few replicates find the region, two *flanks* give the line's slope, and most go to one *anchor* at
the answer. Every point uses replicates 1 to n, so neighbours share their draws.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import exp, inf, log, sqrt
from statistics import NormalDist

import numpy as np

from ehrpower.results.tallies import CONFIDENCE, clopper_pearson

# Replicates, as multiples of the study's. The budget leaves one run's cost for setting points up.
PILOT, FLANK, LOOK, LEAST_ANCHOR, BUDGET = 0.1, 0.4, 0.5, 1.0, 4.0
FEWEST = 20
# Distances from the target in probits, of which 0.1 is about 3 points at 80%.
NEAR, SPAN, ON_TARGET = 0.3, 0.3, 0.15
MAX_STEP, MAX_TRIES = 4.0, 12

_NORMAL = NormalDist()
_Z = _NORMAL.inv_cdf((1 + CONFIDENCE) / 2)

Limits = tuple[float, float | None]
Measure = Callable[[float, int], np.ndarray]
"""Whether each of the first n replicates rejects at this value."""
Expect = Callable[[Sequence[tuple[float, int]]], None]
"""Hears what is likely to be measured next, in order, so that it can all be under way at once."""


@dataclass(frozen=True)
class Scale:
    """The values to search, which are above 0."""

    start: float
    least: float
    most: float
    elasticity: float
    """The test statistic grows about as the value to this power. It only guides the steps."""
    order: int
    """The relative variance is linear in 1 over the value to this power."""
    rounded: Callable[[float], float]
    """The nearest value that can be tried."""

    def within(self, value: float) -> float:
        return min(max(self.rounded(value), self.least), self.most)


@dataclass(frozen=True)
class Found:
    anchor: float
    value: float | None
    """None if the target is out of reach. The anchor is then the best that can be done."""
    low: float | None = None
    high: float | None = None


def search(
    measure: Measure,
    scale: Scale,
    target: float,
    alpha: float,
    replicates: int,
    expect: Expect = lambda tries: None,
) -> Found:
    return _Search(measure, expect, scale, target, alpha, replicates).run()


class _Search:
    def __init__(
        self,
        measure: Measure,
        expect: Expect,
        scale: Scale,
        target: float,
        alpha: float,
        replicates: int,
    ) -> None:
        self._measure, self._expect, self._scale, self._target = measure, expect, scale, target
        self._replicates, self._goal = replicates, _NORMAL.inv_cdf(target)
        self._critical = _NORMAL.inv_cdf(1 - alpha / 2)
        self._seen: dict[float, np.ndarray] = {}

    def run(self) -> Found:
        scale = self._scale
        guess = self._pilot()
        below, above = self._flanks(guess)
        slope, slope_variance = self._slope(below, above)
        falls_short = self._score(above) < self._goal
        if falls_short:
            anchor = self._best()
        else:
            anchor = scale.within(self._between(below, above))
            for _ in range(2):
                # The look seldom moves the anchor, so the rest need not wait for it.
                self._announce((anchor, LOOK), (anchor, self._left_for(anchor)))
                self._try(anchor, LOOK)
                if abs(self._score(anchor) - self._goal) < ON_TARGET or slope <= 0:
                    break
                anchor = scale.within(self._along(anchor, slope))
        self._try(anchor, self._left_for(anchor))

        reaches = self._seen[anchor].mean() >= self._target
        if not reaches and (anchor == scale.most or falls_short):
            return Found(anchor, None, self._bracket()[0])
        if slope <= 0:  # Nothing can be said between the points that were tried.
            value, (low, high) = anchor if reaches else above, self._bracket()
            return Found(anchor, value, min(low, value), high and max(high, value))
        value = min(max(self._along(anchor, slope), scale.least), scale.most)
        if not (limits := self._fieller(anchor, slope, slope_variance)):
            limits = self._bracket()
        low, high = limits
        is_open = high is None or high > scale.most
        low = min(max(low, scale.least), value)
        return Found(anchor, value, low, None if is_open else max(high or 0, value))

    def _pilot(self) -> float:
        """A first guess, from few replicates."""
        value = self._scale.within(self._scale.start)
        for attempt in range(MAX_TRIES):
            self._try(value, PILOT)
            below = max((x for x in self._seen if self._score(x) < self._goal), default=None)
            above = min((x for x in self._seen if self._score(x) >= self._goal), default=None)
            if below and above and below < above:
                guess = self._between(below, above, margin=0.2)
                is_close = max(abs(self._score(x) - self._goal) for x in (below, above)) < 1
            else:
                guess, is_close = value * self._step(value, attempt), False
            if abs(self._score(value) - self._goal) < NEAR:
                return self._scale.within(value * self._step(value, 0))
            if is_close or self._scale.within(guess) in self._seen:
                return self._scale.within(guess)
            value = self._scale.within(guess)
        return value

    def _flanks(self, guess: float) -> tuple[float, float]:
        """Two values on either side of the target, as far as the scale has any, and far enough
        apart to give a slope."""
        scale = self._scale
        width = SPAN / ((self._critical + self._goal) * scale.elasticity)
        below, above = self._beyond(guess, -width), self._beyond(guess, width)
        for attempt in range(1, MAX_TRIES):
            self._try_flanks(below, above)
            low, high = self._score(below), self._score(above)
            step = min(width * 2**attempt, log(MAX_STEP))
            if high < self._goal and above < scale.most:
                below, above = below if high - low < SPAN else above, self._beyond(above, step)
            elif low >= self._goal and below > scale.least:
                below, above = self._beyond(below, -step), above if high - low < SPAN else below
            elif high - low < SPAN and self._spent() < BUDGET / 2 - FLANK:
                below, above = self._beyond(below, -step / 2), self._beyond(above, step / 2)
            else:
                break
        self._try_flanks(below, above)
        return below, above

    def _try_flanks(self, below: float, above: float) -> None:
        self._announce((below, FLANK), (above, FLANK))
        self._try(below, FLANK)
        self._try(above, FLANK)

    def _announce(self, *tries: tuple[float, float]) -> None:
        self._expect([(value, self._count(share)) for value, share in tries])

    def _try(self, value: float, share: float) -> None:
        if (replicates := self._count(share)) > len(self._seen.get(value, ())):
            self._seen[value] = self._measure(value, replicates)

    def _count(self, share: float) -> int:
        return max(round(share * self._replicates), FEWEST)

    def _left_for(self, anchor: float) -> float:
        return max(BUDGET - self._spent(but=anchor), LEAST_ANCHOR)

    def _spent(self, but: float | None = None) -> float:
        return sum(len(own) for x, own in self._seen.items() if x != but) / self._replicates

    def _score(self, value: float) -> float:
        rejected = self._seen[value]
        return _NORMAL.inv_cdf(_share(rejected))

    def _step(self, value: float, attempt: int) -> float:
        """The factor that should reach the target. It grows bolder while that fails."""
        statistic = self._statistic(self._score(value))
        step = log((self._critical + self._goal) / statistic) / self._scale.elasticity
        return exp(np.clip(step * (1 + attempt / 2), -log(MAX_STEP), log(MAX_STEP)))

    def _beyond(self, value: float, step: float) -> float:
        """That far away in logs, or further if rounding would keep it where it is."""
        scale = self._scale
        while (moved := scale.within(value * exp(step))) == value:
            if value == (scale.most if step > 0 else scale.least):
                break
            step *= 1.5
        return moved

    def _statistic(self, score: float) -> float:
        """The mean of the test statistic. Power says little of it near alpha."""
        return max(self._critical + score, 0.3)

    def _excess(self, value: float) -> float:
        """Of the relative variance here over that which has the target power."""
        return self._statistic(self._score(value)) ** -2 - self._statistic(self._goal) ** -2

    def _influence(self, value: float) -> np.ndarray:
        """Each replicate's part in that, up to its sign."""
        score = self._score(value)
        return np.asarray(self._seen[value] * 2 * self._statistic(score) ** -3 / _NORMAL.pdf(score))

    def _moved(self, value: float, step: float) -> float:
        """The value that is `step` further along the line's own axis."""
        place = value**-self._scale.order + step
        return float(place ** (-1 / self._scale.order)) if place > 0 else inf

    def _between(self, below: float, above: float, margin: float = 0.0) -> float:
        low, high = self._score(below), self._score(above)
        share = (self._goal - low) / (high - low) if high > low else float(low < self._goal)
        return float(below * (above / below) ** min(max(share, margin), 1 - margin))

    def _along(self, anchor: float, slope: float) -> float:
        value = self._moved(anchor, -self._excess(anchor) / slope)
        return min(max(value, anchor / MAX_STEP), anchor * MAX_STEP)

    def _slope(self, below: float, above: float) -> tuple[float, float]:
        """With its variance, which shared draws make smaller."""
        if below == above:
            return 0.0, inf
        shared = min(len(self._seen[below]), len(self._seen[above]))
        paired = self._influence(below)[:shared] - self._influence(above)[:shared]
        run = below**-self._scale.order - above**-self._scale.order
        rise = self._excess(below) - self._excess(above)
        return rise / run, float(paired.var(ddof=1)) / shared / run**2

    def _fieller(self, anchor: float, slope: float, slope_variance: float) -> Limits | None:
        """The values at which the line through the anchor is within chance of the target."""
        miss, influence = self._excess(anchor), self._influence(anchor)
        variance = float(influence.var(ddof=1)) / len(influence)
        a, b, c = slope**2 - _Z**2 * slope_variance, slope * miss, miss**2 - _Z**2 * variance
        if a <= 0 or variance == 0:
            return None
        root = sqrt(b * b - a * c)
        return self._moved(anchor, (root - b) / a), self._moved(anchor, (-root - b) / a)

    def _bracket(self) -> Limits:
        """The last value tried that surely fails, and the first that surely has the power."""
        limits = {x: clopper_pearson(own.sum(), len(own)) for x, own in self._seen.items()}
        high = min((x for x, own in limits.items() if own[0] >= self._target), default=None)
        failing = (x for x, own in limits.items() if own[1] < self._target and x < (high or inf))
        return max(failing, default=self._scale.least), high

    def _best(self) -> float:
        """The largest value, unless power falls there, as it does when fits begin to fail."""
        largest = max(self._seen)
        best = max(self._seen, key=lambda x: self._seen[x].mean())
        surely_worse = clopper_pearson(self._seen[largest].sum(), len(self._seen[largest]))[1]
        at_least = clopper_pearson(self._seen[best].sum(), len(self._seen[best]))[0]
        return best if at_least > surely_worse else largest


def _share(rejected: np.ndarray) -> float:
    """Kept off 0 and 1, whose probits are infinite."""
    return float(np.clip(rejected.sum(), 0.5, len(rejected) - 0.5)) / len(rejected)
