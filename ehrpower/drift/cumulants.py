"""What a cluster-bin's total says about its true level, when that is a log rate or a log odds.

At a level x, a `total` in a `size` has the log likelihood total * x - size * b(x). The cumulant
function b has one record's mean as its derivative.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ehrpower.arrays import Floats

# No log rate or log odds is sought beyond this.
GREATEST_LEVEL = 40
MARGIN = 1e-12
STEPS, TOLERANCE = 60, 1e-7


class Cumulant(ABC):
    greatest: float
    """The mean lies between 0 and this."""

    @abstractmethod
    def value(self, level: Floats) -> Floats: ...

    @abstractmethod
    def mean_and_slope(self, level: Floats) -> tuple[Floats, Floats]: ...

    @abstractmethod
    def level_of(self, mean: Floats) -> Floats:
        """It is finite even at the ends of the mean's range."""

    def mode(self, total: Floats, size: Floats, centre: Floats, variance: Floats | float) -> Floats:
        """The likeliest level under a normal prior, by Newton's method."""
        level, reach, last = centre, np.ones_like(centre), np.zeros_like(centre)
        for _ in range(STEPS):
            mean, slope = self.mean_and_slope(level)
            step = (total - size * mean - (level - centre) / variance) / (
                size * slope + 1 / variance
            )
            reach = np.where(step * last < 0, reach / 2, reach)  # Or it could go to and fro.
            level, last = level + np.clip(step, -reach, reach), step
            if np.abs(step).max() < TOLERANCE:
                break
        return level


class Rate(Cumulant):
    """Of Poisson events."""

    greatest = np.inf

    def value(self, level: Floats) -> Floats:
        return np.exp(np.minimum(level, GREATEST_LEVEL))

    def mean_and_slope(self, level: Floats) -> tuple[Floats, Floats]:
        return (rate := self.value(level)), rate

    def level_of(self, mean: Floats) -> Floats:
        return np.log(np.where(mean > 0, mean, 1))


@dataclass
class Odds(Cumulant):
    """Of a score that gains a `rise` at each threshold that it passes, with proportional odds of
    doing so. A binary outcome has one threshold. The rises add up to 1."""

    thresholds: Floats
    """The log odds of passing each, at a level of 0."""
    rises: Floats
    greatest = 1.0

    def value(self, level: Floats) -> Floats:
        odds = np.exp(np.minimum(level, GREATEST_LEVEL))[..., np.newaxis] * np.exp(self.thresholds)
        return np.asarray(np.log1p(odds) @ self.rises)

    def mean_and_slope(self, level: Floats) -> tuple[Floats, Floats]:
        passed = self.chances(level)
        return passed @ self.rises, (passed * (1 - passed)) @ self.rises

    def level_of(self, mean: Floats) -> Floats:
        mean = np.where(mean > 0, np.minimum(mean, 1 - MARGIN), 0.5)
        start = np.log(mean / (1 - mean)) - self.thresholds @ self.rises
        return self.mode(mean, np.ones_like(mean), start, 1 / MARGIN)

    def chances(self, level: Floats) -> Floats:
        """Of passing each threshold, along a new last axis."""
        odds = np.exp(np.minimum(level, GREATEST_LEVEL))[..., np.newaxis] * np.exp(self.thresholds)
        return np.asarray(odds / (1 + odds))
