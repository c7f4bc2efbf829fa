"""How much clusters' true rates vary, net of sampling noise, with a 95% interval.

The estimate is that of a one-way analysis of variance. The interval holds each variance under which
the observed sum of squares between clusters is in neither tail. docs/explanation/clustering.md
gives the reasons, and how often it covers.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import inf, sqrt

import numpy as np
import scipy

from ehrpower.arrays import Floats, Ints
from ehrpower.drift.measurement import Interval
from ehrpower.outcomes.links import Link
from ehrpower.results.tallies import CONFIDENCE

TAIL = (1 - CONFIDENCE) / 2
# True rates that have the CV k are given a log-normal's skewness of 3 k and kurtosis of 16 k^2.
# Past MOST_CV the shape is held, as two moments then no longer describe the sum of squares.
SKEW, KURTOSIS, MOST_CV = 3, 16, 0.7
# A long tail of rates mostly lengthens the sum's upper tail. It widens the lower one by half as
# much at this many degrees of freedom, and in full only with many more.
FEW_CLUSTERS = 30
# The search for an end goes this many times above and below the observed variance.
REACH, HALVINGS = 1e9, 36
# A sum of squares this small, beside the values' own, is rounding error.
ROUNDING = 1e-24


@dataclass(frozen=True)
class Variation:
    """A rate is a total over a size, which is a number of records or their time at risk."""

    sizes: Floats
    rates: Floats
    within: float
    """The variance of a record about its cluster's rate, for each unit of size."""
    freedom: float
    """Of `within`."""
    noise_slope: float
    """How fast `within` grows with the true rate."""
    repeats: float
    """The design effect of patients' repeat records."""
    link: Link

    @cached_property
    def mean(self) -> float:
        return float(self._shares @ self.rates)

    @cached_property
    def between(self) -> float:
        """The variance of the true rates."""
        return max(float((self._squares - self._weights @ self._noise) / self._weights.sum()), 0.0)

    @property
    def has_noise(self) -> bool:
        """It has none if a cluster's records, or its patients' totals, are all alike."""
        return self.repeats * self.within > 0

    @property
    def icc(self) -> float:
        return self._as_icc(self.between)

    def icc_interval(self) -> Interval:
        if not self.within:
            return Interval(self.icc, self.icc, self.icc)
        low, high = self._ends(self.noise_slope / self.within)
        return Interval(self.icc, self._as_icc(low), self._as_icc(high))

    def cv_interval(self) -> Interval:
        """The mean must be positive."""
        variances = self.between, *self._ends(2 / self.mean)
        return Interval(*(sqrt(own) / self.mean for own in variances))

    @cached_property
    def _shares(self) -> Floats:
        return np.asarray(self.sizes / self.sizes.sum())

    @cached_property
    def _weights(self) -> Floats:
        """What each cluster's variance adds to the mean of `_squares`."""
        return self._shares * (1 - self._shares)

    @cached_property
    def _noise(self) -> Floats:
        return self.repeats * self.within / self.sizes

    @cached_property
    def _squares(self) -> float:
        return float(self._shares @ (self.rates - self.mean) ** 2)

    def _as_icc(self, between: float) -> float:
        # What repeats add to the clusters' means is within clusters, and `within` lacks it.
        lacking = (self.repeats - 1) * float(self._weights @ (1 / self.sizes) / self._weights.sum())
        return 1.0 if between == inf else between / (between + self.within * (1 + lacking))

    def _ends(self, growth: float) -> tuple[float, float]:
        """Of `between`. With the measure held fixed, its log grows this fast with the mean."""
        scale = max(self._squares, float(self._weights @ self._noise)) / self._weights.sum()
        # Clusters that agree better than chance allows say no more than those that just do.
        squares = self._squares
        if self.has_noise:
            mean, freedom = self._moments(0.0, growth, True)
            squares = max(squares, mean * scipy.special.fdtri(freedom, self.freedom, TAIL))

        def below(between: float, is_low_tail: bool = True) -> float:
            mean, freedom = self._moments(between, growth, is_low_tail)
            return float(scipy.special.fdtr(freedom, self.freedom, squares / mean))

        # The lower tail is a share of its chance with no variation, so the upper end is never 0.
        at_zero = below(0.0) if self.has_noise else 1.0
        is_above_zero = not self.has_noise or below(0.0, False) > 1 - TAIL
        low = _crossing(lambda own: below(own, False), 1 - TAIL, scale) if is_above_zero else 0.0
        high = _crossing(below, TAIL * at_zero, scale)
        return min(low, self.between), max(high, self.between)

    def _moments(self, between: float, growth: float, is_low_tail: bool) -> tuple[float, float]:
        """The mean of `_squares`, and the degrees of freedom of the chi-square that varies as much,
        if the true rates have this variance."""
        shares, weights, noise = self._shares, self._weights, self._noise
        variances, slopes = between + noise, self.repeats * self.noise_slope / self.sizes
        lean = float(np.clip(self._bend * sqrt(between), -MOST_CV, MOST_CV))
        skew = SKEW * lean * between**1.5
        third = skew + slopes * (3 * between + noise)
        fourth = KURTOSIS * (lean * between) ** 2 + 6 * skew * slopes
        fourth = fourth + slopes**2 * (7 * between + noise)

        of_mean = float(shares**2 @ variances)
        normal = 2 * ((shares**2 * (1 - 2 * shares)) @ variances**2 + of_mean**2)
        # Clusters that happen to have a higher mean are expected to vary more.
        pull = float(weights @ (slopes + growth * between))
        mean = float(weights @ variances)
        most = 2 * MOST_CV * mean / sqrt(of_mean)
        pull = min(max(pull, -most), most)
        excess = weights**2 @ fourth - 2 * pull * (weights * shares) @ third + pull**2 * of_mean
        if is_low_tail:
            excess /= 1 + FEW_CLUSTERS * normal / (2 * mean**2)
        return mean, 2 * mean**2 / float(normal + max(excess, 0.0))

    @cached_property
    def _bend(self) -> float:
        """Rates that are symmetric on the link's scale lean right by this, times their SD."""
        slope, step = self.link.slope, 1e-6 * abs(self.mean)
        if not (step and slope(self.mean)):
            return 0.0
        return (slope(self.mean + step) - slope(self.mean - step)) / (2 * step * slope(self.mean))


def variation_of(
    cluster: Ints, records: Floats, y: Floats, size: Floats, link: Link, repeats: float = 1.0
) -> Variation | None:
    """The arrays are by cell. There is none with under two clusters, with one record in each, or if
    all the records are alike."""
    sizes = np.bincount(cluster, records * size).astype(float)
    has_size = sizes > 0
    divisors = np.where(has_size, sizes, inf)
    rates = np.bincount(cluster, records * y) / divisors
    counted = records * has_size[cluster]
    freedom = float(counted.sum() - has_size.sum())
    spare = float((sizes - np.bincount(cluster, records * size**2) / divisors).sum())
    if has_size.sum() < 2 or freedom < 1 or spare <= 0:
        return None
    residuals, least = y - rates[cluster] * size, ROUNDING * float(counted @ y**2)
    squares = float(counted @ residuals**2)
    squares = squares if squares > least else 0.0
    sizes, rates = sizes[has_size], rates[has_size]
    if not squares * repeats and np.ptp(rates) ** 2 <= ROUNDING * (rates**2).max():
        return None
    # In an exponential family, this ratio of cumulants is the slope of the variance function.
    slope = float(counted @ residuals**3) / squares if squares else 0.0
    return Variation(sizes, rates, squares / spare, freedom, slope, repeats, link)


def _crossing(chance: Callable[[float], float], level: float, scale: float) -> float:
    """The variance at which a falling `chance` passes this level."""
    low, high = scale / REACH, scale * REACH
    if chance(high) > level:
        return inf
    for _ in range(HALVINGS):
        middle = sqrt(low * high)
        low, high = (middle, high) if chance(middle) > level else (low, middle)
    return high
