"""Finds the stretches of time in which a series of counts has next to no records, beyond chance.

It is a scan statistic: the stretches that fall furthest short of a constant rate are each put to a
binomial likelihood ratio test. Positions are in months from 1970, and a stretch is a pair of them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import log

import numpy as np

from ehrpower.arrays import Floats
from ehrpower.extract.timeline import EPSILON, SLACK

Stretch = tuple[float, float]

# A gap has at most this share of the records that the other months would give it.
NEXT_TO_NONE = 0.1
# What one record counts against a gap: the log of the ratio of the usual rate to that of strays.
PENALTY = log(50)
# The records within this many months of a gap give at least this share of the evidence for it.
NEAR, NEAR_EVIDENCE = 2, 0.6
# A closure comes back every year, to within this many months.
YEARLY = 0.6
# In months. With more, it is likelier that only a part of each year was exported.
LONGEST_CLOSURE = 5.5


@dataclass(frozen=True)
class Series:
    counts: Floats
    starts: Floats
    ends: Floats
    """Of each count's bin. Bins can be left out between them."""
    step: float
    """As that of an `Accrual`."""

    @cached_property
    def lengths(self) -> Floats:
        return self.ends - self.starts

    def within(self, *stretches: Stretch) -> np.ndarray:
        """For each bin, whether its middle is in one of them."""
        middles, found = (self.starts + self.ends) / 2, np.zeros(len(self.counts), bool)
        for stretch in stretches:
            found[slice(*np.searchsorted(middles, stretch))] = True
        return found

    def records(self, *stretches: Stretch) -> float:
        return float(self.counts[self.within(*stretches)].sum())

    def rate_outside(self, stretches: Sequence[Stretch]) -> float:
        """Records a month."""
        is_kept = ~self.within(*stretches)
        return float(self.counts[is_kept].sum() / max(self.lengths[is_kept].sum(), EPSILON))

    def slack(self, rate: float) -> float:
        """How far from a month's start its first bin with a record can be, at this `rate`."""
        by_chance = min(4 / max(rate, EPSILON), 0.5)
        return EPSILON if self.step >= 1 else max(SLACK, by_chance, float(self.lengths.max()))

    def mirrored(self) -> "Series":
        """With time running backwards, so that a rule for the start serves for the end."""
        return Series(self.counts[::-1], -self.ends[::-1], -self.starts[::-1], self.step)


@dataclass(frozen=True)
class GapRule:
    """How long and how unlikely a stretch must be to count as a gap."""

    months: float
    """The shortest. A holiday is shorter."""
    evidence: float
    """The least log likelihood ratio, which allows for all the stretches that were tried."""
    dispersion: float = 1.0
    """The counts' overdispersion: this many records say as much as one independent one would."""

    def bins(self, lengths: Floats) -> int:
        return max(int(self.months / lengths.mean()), 1)


def find_gaps(series: Series, rule: GapRule, shape: Floats | None = None) -> list[Stretch]:
    """In order. `shape` is in proportion to the records that each bin should have, if that is not
    just its length."""
    counts, weights = series.counts, series.lengths if shape is None else shape
    found: list[slice] = []
    for _ in range(3):  # Each gap that is found raises the rate that the others are held against.
        is_open = _outside(found, len(counts))
        rate = counts[is_open].sum() / max(weights[is_open].sum(), EPSILON)
        tried = _low_runs(
            rate * weights - PENALTY * counts, rule.bins(series.lengths), rule.evidence / 2
        )
        runs = sorted(own for own in tried if series.lengths[slice(*own)].sum() >= rule.months)
        slices = [slice(*own) for own in runs]
        is_open, before = _outside(slices, len(counts)), found
        found = [own for own in slices if _is_gap(series, weights, own, is_open, rule)]
        if found == before:
            break
    return [(float(series.starts[own.start]), float(series.ends[own.stop - 1])) for own in found]


def may_have_gaps(counts: Floats, lengths: Floats, rule: GapRule) -> np.ndarray:
    """For each row of `counts`: a quick test that most series with no gap fail."""
    expected = counts.sum(axis=1, keepdims=True) * (lengths / lengths.sum())
    sums = np.cumsum(np.pad(expected - PENALTY * counts, ((0, 0), (1, 0))), axis=1)
    bins = min(rule.bins(lengths), len(lengths))
    rises = sums[:, bins:] - np.minimum.accumulate(sums[:, :-bins], axis=1)
    return np.asarray(rises.max(axis=1) >= rule.evidence / 2)


def _low_runs(scores: Floats, bins: int, least: float) -> Iterator[tuple[int, int]]:
    """The run of `bins` or more with the highest sum, and then the best on each side of it."""
    sums, parts = np.append(0, scores.cumsum()), [(0, len(scores))]
    while parts:
        low, high = parts.pop()
        if high - low < bins:
            continue
        own = sums[low : high + 1]
        rises = own[bins:] - np.minimum.accumulate(own[:-bins])
        if rises.max() >= least:
            last = int(rises.argmax())
            start, stop = low + int(own[: last + 1].argmin()), low + last + bins
            yield start, stop
            parts += [(low, start), (stop, high)]


def _outside(runs: list[slice], bins: int) -> np.ndarray:
    is_open = np.ones(bins, bool)
    for run in runs:
        is_open[run] = False
    return is_open


def _is_gap(
    series: Series, weights: Floats, run: slice, is_open: np.ndarray, rule: GapRule
) -> bool:
    """It must stand out from all the open bins, and from those near it, which share its season."""
    reach = max(run.stop - run.start, round(NEAR / series.lengths.mean()))
    is_near = is_open & ~_outside(
        [slice(max(run.start - reach, 0), run.stop + reach)], len(is_open)
    )
    inside, outside = series.counts[run].sum(), series.counts[is_open].sum()
    if any(
        inside * own[is_open].sum() >= NEXT_TO_NONE * outside * own[run].sum()
        for own in (weights, series.lengths)
    ):
        return False
    far, near = (
        _evidence(series, weights, run, own, rule.dispersion) for own in (is_open, is_near)
    )
    return far >= rule.evidence and (near >= NEAR_EVIDENCE * rule.evidence or not is_near.any())


def _evidence(
    series: Series, weights: Floats, run: slice, others: np.ndarray, dispersion: float
) -> float:
    """A log likelihood ratio: how few of these records fall in the run's share of time?"""
    inside, outside = series.counts[run].sum(), series.counts[others].sum()
    share = min(weights[run].sum() / (weights[run].sum() + weights[others].sum()), 1 - EPSILON)
    if not outside or (seen := inside / (inside + outside)) >= share:
        return 0.0
    independent = (inside + outside) / dispersion
    if not series.step:  # A day's records can all have one cause, as at a monthly clinic.
        independent = min(independent, np.count_nonzero(series.counts[others]) / (1 - seen))
    ratio = (1 - seen) * log((1 - seen) / (1 - share)) + (seen and seen * log(seen / share))
    return float(independent * ratio)


def snapped(position: float, slack: float) -> float:
    """To a whole number of months, if that is so near."""
    return float(round(position)) if abs(position - round(position)) <= slack else position


def is_yearly(gap: Stretch, gaps: Sequence[Stretch], whole: Stretch) -> bool:
    """Whether it comes back every year, as a school's summer does. One alone does if the records
    start just after the same months of the year before, and end just before those of the next."""
    (start, end), (first, last) = gap, whole
    if end - start > LONGEST_CLOSURE or last - first < 12 + YEARLY:
        return False
    empty = [(-np.inf, first), *gaps, (last, np.inf)]
    others = [(start + shift, end + shift) for shift in (-12, 12)]
    others = [(low, high) for low, high in others if high > first - YEARLY and low < last + YEARLY]
    is_seen_twice = any(first - YEARLY < low and high < last + YEARLY for low, high in others)
    is_empty = all(overlap([own], empty) > YEARLY * (end - start) for own in others)
    return is_empty and (is_seen_twice or len(others) == 2)


def length(stretches: Sequence[Stretch]) -> float:
    return sum(end - start for start, end in stretches)


def overlap(some: Sequence[Stretch], others: Sequence[Stretch]) -> float:
    return sum(max(min(b, d) - max(a, c), 0) for a, b in some for c, d in others)


def without(whole: Stretch, gaps: Sequence[Stretch]) -> list[Stretch]:
    """What is left of it."""
    left, (start, end) = [], whole
    for low, high in [*sorted(gaps), (end, end)]:
        if min(low, end) > start + EPSILON:
            left.append((start, min(low, end)))
        start = max(start, high)
    return left
