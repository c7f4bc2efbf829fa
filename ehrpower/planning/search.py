"""Chooses the values to try, to find where a rising, noisy power curve meets its target.

Few replicates find the region, two *flanks* give the curve's slope, and most go to one *anchor* at
the answer. Every point uses replicates 1 to n, so neighbours share their draws. `crossing.py` reads
the answer from all of them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import exp, log
from statistics import NormalDist

import numpy as np

from ehrpower.planning.crossing import (
    LEAST_STATISTIC,
    Curves,
    Points,
    at_odds,
    exact_limits,
    held_to,
    sure_points,
)

# Replicates, as multiples of the study's. The budget leaves one run's cost for setting points up.
PILOT, FLANK, LEAST_ANCHOR, BUDGET = 0.1, 0.4, 1.0, 4.0
# The anchor is looked at twice, and can move while so much is left. The reserve is for flukes.
LOOKS, LEAST_MOVE, RESERVE = (0.5, 1.0), 1.5, 0.4
FEWEST = 20
# Distances from the target in probits, of which 0.1 is about 3 points at 80%.
NEAR, SPAN, ON_TARGET, CLOSE = 0.3, 0.5, 0.15, 0.06
MAX_STEP, MAX_TRIES = 4.0, 12

_NORMAL = NormalDist()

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
        self._curves = Curves(scale.least, scale.most, scale.order, target, self._critical)
        self._seen: dict[float, np.ndarray] = {}

    def run(self) -> Found:
        falls_short = self._score(self._flanks(self._pilot())) < self._goal
        anchor = self._settled(self._best() if falls_short else self._near_answer())
        self._spend_on(anchor)

        points, most = self._rising(anchor), self._scale.most
        found = self._curves.fit(points)
        if anchor == self._end(points) < most:  # No rising curve fits a peak. The points must say.
            found = replace(found, low=self._scale.least)
        found = held_to(points, self._target, found)
        value = found.value
        if value > self._end(points) or (value == most and most not in points):
            if self._seen[anchor].mean() < self._target:
                failing, _ = sure_points(points, self._target)
                return Found(anchor, None, max(failing, default=self._scale.least))
            value = anchor
        high = found.high if found.high <= most else None
        return Found(anchor, value, min(found.low, value), high)

    def _settled(self, anchor: float) -> float:
        """It moves to the answer if a look shows that it is off the target."""
        announced = None
        for look in LOOKS:
            if anchor != announced:  # It seldom moves, so the rest need not wait for the looks.
                shares = (*(own for own in LOOKS if own >= look), *self._last_shares(anchor))
                self._announce(*((anchor, own) for own in shares))
                announced = anchor
            self._try(anchor, look)
            is_off = abs(self._score(anchor) - self._goal) > ON_TARGET
            if is_off and BUDGET - self._spent() >= LEAST_MOVE:
                anchor = self._near_answer(anchor)
        return anchor

    def _spend_on(self, anchor: float) -> None:
        """All that is left, but a small point that disagrees with the curve gets more replicates
        first. It was most likely a fluke, which would otherwise overrule better evidence."""
        self._try(anchor, self._last_shares(anchor)[0])
        while (left := BUDGET - self._spent()) * self._replicates >= FEWEST:
            points = self._rising(anchor)
            odd = at_odds(points, self._target, self._curves.fit(points))
            if not (fluke := next((x for x in odd if x != anchor), None)):
                break
            done = len(points[fluke]) / self._replicates
            self._try(fluke, done + min(done, left))
        self._try(anchor, self._left_for(anchor))

    def _last_shares(self, anchor: float) -> tuple[float, float]:
        return max(self._left_for(anchor) - RESERVE, LEAST_ANCHOR), self._left_for(anchor)

    def _near_answer(self, anchor: float = 0.0) -> float:
        """A point that is close enough is better than a new one, as some of its work is done."""
        points = self._rising(anchor)
        value = self._scale.within(min(self._curves.fit(points).value, self._end(points)))
        close = [x for x in points if abs(log(x / value)) < self._width(CLOSE)]
        return max(close, key=lambda x: len(points[x]), default=value)

    def _rising(self, anchor: float) -> Points:
        """The points, but if power surely falls again, only up to its peak or the anchor."""
        last = max(self._best(), anchor)
        return {x: own for x, own in self._seen.items() if x <= last}

    def _end(self, rising: Points) -> float:
        """Of the values at which power may still rise."""
        return max(rising) if len(rising) < len(self._seen) else self._scale.most

    def _width(self, probits: float) -> float:
        """About how far that is from the answer, in logs."""
        return probits / (self._statistic(self._goal) * self._scale.elasticity)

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

    def _flanks(self, guess: float) -> float:
        """Tries two values on either side of the target, as far as the scale has any, and far
        enough apart to give a slope. Returns the larger."""
        scale, width = self._scale, min(self._width(SPAN), log(MAX_STEP))
        below, above = self._beyond(guess, -width), self._beyond(guess, width)
        for attempt in range(1, MAX_TRIES):
            self._try_flanks(below, above)
            low, high = self._score(below), self._score(above)
            step = min(width * 2**attempt, log(MAX_STEP))
            if high < self._goal and self._best() < above:
                break  # Past the peak.
            if high < self._goal and above < scale.most:
                below, above = below if high - low < SPAN else above, self._beyond(above, step)
            elif low >= self._goal and below > scale.least:
                below, above = self._beyond(below, -step), above if high - low < SPAN else below
            elif high - low < SPAN and self._spent() < BUDGET / 2 - FLANK:
                below, above = self._beyond(below, -step / 2), self._beyond(above, step / 2)
            else:
                break
        self._try_flanks(below, above)
        return above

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
        """The mean of the test statistic."""
        return max(self._critical + score, LEAST_STATISTIC)

    def _between(self, below: float, above: float, margin: float = 0.0) -> float:
        low, high = self._score(below), self._score(above)
        share = (self._goal - low) / (high - low) if high > low else float(low < self._goal)
        return float(below * (above / below) ** min(max(share, margin), 1 - margin))

    def _best(self) -> float:
        """The largest value, unless power falls there, as it does when fits begin to fail."""
        values, low, high = exact_limits(self._seen)
        return values[low.argmax() if low.max() > high[-1] else -1]


def _share(rejected: np.ndarray) -> float:
    """Kept off 0 and 1, whose probits are infinite."""
    return float(np.clip(rejected.sum(), 0.5, len(rejected) - 0.5)) / len(rejected)
