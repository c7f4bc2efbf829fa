"""The months over which a whole extract's records accrued.

Stray dates add none, and nor do the long stays that were admitted before an extract's window. A gap
in the feed does not count. A season's low or a yearly closure does, as the trial will have it too.

`calendar` has a simpler rule, by which drift is measured. Stored runs' draws rest on its months.
"""

from dataclasses import dataclass
from math import ceil, floor, log, sqrt
from typing import Literal, NamedTuple

import numpy as np

from ehrpower.extract.gaps import (
    GapRule,
    Series,
    Stretch,
    find_gaps,
    is_yearly,
    length,
    snapped,
    without,
)
from ehrpower.extract.timeline import EPSILON, SLACK

Seasons = Literal["none", "yearly", "terms"]
"""Which empty stretches are closures: none, those seen to come back, or any holiday besides."""

# The most months between two terms.
SUMMER = 3.5
# The log of the odds against a false gap. It is high, as nothing tells the whole extract's seasons.
EVIDENCE = log(10**8)
# Before its start, an extract has under this share of its usual records a month.
STRAY = 0.08
# Records that fade, and do not stop, still have this share of them in the next month.
FADING = 0.03
# A month at an end with under these shares of the next one's records is not a whole one, or holds
# only the long stays that were admitted before the window.
PARTIAL, LEAD_IN = 0.55, 0.3
# If lengths of stay are exponential, admissions rise exponentially up to the window. From half
# of their level to all of it then takes this share of the time that they took from STRAY to half.
REST_OF_RISE = log(2) / log(0.5 / STRAY)
# The wait for the first record is seldom as long as that for the next so many.
FEW = 12
# Fewer records than this show no pattern.
HANDFUL = 3


@dataclass(frozen=True)
class Span:
    start: float
    end: float
    gaps: list[Stretch]
    closures: list[Stretch]
    """The trial will have these too."""
    months: float
    least: float
    most: float
    """A study could rightly state any number of months between these two."""

    @property
    def open(self) -> list[Stretch]:
        """The stretches that have records."""
        return without((self.start, self.end), self.gaps + self.closures)


def shortest_gap(months: float) -> float:
    """Nearly a month, or less where that is much of the extract."""
    return min(max(0.15 * months, 0.55), 0.9)


def span_of(series: Series, dispersion: float, seasons: Seasons) -> Span:
    """`dispersion` is as in a `GapRule`."""
    months = np.floor(series.starts[series.counts > 0])
    rule = GapRule(shortest_gap(len(np.unique(months))), EVIDENCE, dispersion)
    series, gaps = _without_islands(series, rule)
    rate = series.rate_outside(gaps)
    first, last = (_edge(own, rate, dispersion) for own in (series, series.mirrored()))
    if first.faded < first.at and last.faded < last.at:  # It starts and ends out of season.
        first, last = (own._replace(at=own.faded, partial=0.0) for own in (first, last))
    start, end = first.at, -last.at
    if start >= end:
        start, end = float(series.starts[0]), float(series.ends[-1])
    slack = series.slack(rate)
    gaps = [
        (snapped(low, slack), snapped(high, slack))
        for low, high in gaps
        if start < low and high < end and not _is_low_season(series, (low, high), rate)
    ]
    yearly = [own for own in gaps if seasons != "none" and is_yearly(own, gaps, (start, end))]
    closures = [
        own for own in gaps if own in yearly or (seasons == "terms" and length([own]) <= SUMMER)
    ]
    gaps = [own for own in gaps if own not in closures and own[0] < own[1]]

    plain, lacking = end - start - length(gaps), -(end - start) % 12
    # From September to June of the year after next is two school years.
    if any(
        lacking <= high - low + 0.5 and abs((low - end + 6) % 12 - 6) < 1 for low, high in yearly
    ):
        span = plain + lacking
    elif series.step >= 1:
        span = snapped(plain + (first.partial + last.partial) * (plain > 2 * series.step), 0.5)
    else:
        span = snapped(plain, max(slack, min(0.02 * plain, 0.3)) * (plain > 0.75))
    least = min(span, plain - length(closures) - first.later - last.later)
    if plain <= 2 * series.step:  # Two calendar years can hold anything from two days to 24 months.
        least = 0
    earlier = sum(own.at - own.faded + own.earlier for own in (first, last))
    earlier += lacking * (seasons == "terms" and lacking <= SUMMER)
    return Span(start, end, gaps, closures, round(span, 2), least, max(span, plain + earlier))


class _Edge(NamedTuple):
    """The start of a series, or the end of one that is mirrored."""

    at: float
    faded: float
    """Where the records begin to build up to it."""
    earlier: float
    later: float
    """By how much the extract's window could really start before it, or after."""
    partial: float = 0.0
    """The months that the periods on either side of it add, or lack, by their records."""


def _edge(series: Series, rate: float, dispersion: float) -> _Edge:
    first = _first(series, rate)
    at = _of_periods(series, first) if series.step else _sharpened(series, first, rate)
    faded = min(_faded(series, first, rate), at) if _fades(series, first, rate) else at
    # Few records leave a long wait for the first, the more so out of season.
    counted = np.cumsum(series.counts * (series.starts > at - EPSILON))
    few = min(int(np.searchsorted(counted, FEW * dispersion)), len(counted) - 1)
    chance = max(float(series.starts[few]) - at, 0)
    unit = max(series.step, 1)
    outer, own, usual = (series.records((at + n * unit, at + (n + 1) * unit)) for n in (-1, 0, 1))
    lacks = unit * max(1 - own / usual, 0) if usual else 0
    if not series.step:
        hidden, has_ramp = float(series.lengths[0]), at > first + SLACK
        return _Edge(
            at,
            faded,
            chance + hidden + (at - first) * has_ramp,
            chance + hidden + 2 * lacks * has_ramp,
        )
    partial = unit * min(outer / usual, LEAD_IN) if usual else 0
    partial -= lacks * _is_under(own, usual, PARTIAL)
    return _Edge(at, faded, chance + max(at - first, 0), chance + lacks + SLACK * unit, partial)


def _without_islands(series: Series, rule: GapRule) -> tuple[Series, list[Stretch]]:
    """With its gaps. A day on its own between two gaps is a code for an unknown date."""
    gaps = find_gaps(series, rule)
    pieces = without((series.starts[0], series.ends[-1]), gaps)
    islands = [own for own in pieces if length([own]) < SLACK]
    if not islands or series.records(*islands) > series.counts.sum() / 2:
        return series, gaps
    counts = series.counts * ~series.within(*islands)
    series = Series(counts, series.starts, series.ends, series.step)
    return series, find_gaps(series, rule)


def _first(series: Series, rate: float) -> float:
    """Where the records stop being strays."""
    sums = np.append(0, np.cumsum(STRAY * rate * series.lengths - series.counts))
    middle = np.searchsorted(series.counts.cumsum(), series.counts.sum() / 2)
    return float(series.starts[sums[: middle + 1].argmax()])


def _fades(series: Series, start: float, rate: float) -> bool:
    """Whether the records build up over the months before `start`, as a season's do."""
    unit = max(series.step, 1)
    last, earlier = (series.records((start - n * unit, start - (n - 1) * unit)) for n in (1, 2))
    return last >= FADING * rate * unit and earlier >= max(last / 10, HANDFUL)


def _faded(series: Series, start: float, rate: float) -> float:
    """The first of those months."""
    first, unit = float(ceil(start - EPSILON)), max(series.step, 1)
    while series.records((first - unit, first)) > rate * unit / 2000 and first > start - 9:
        first -= unit
    return first


def _is_low_season(series: Series, gap: Stretch, rate: float) -> bool:
    """Whether the records die away into it and build up again, where a feed stops and starts."""
    start, end = gap
    if not 2.5 < end - start < 11:
        return False
    edges = min(series.records((start, start + 1)), series.records((end - 1, end)))
    middle = series.records((start + 1, end - 1)) / (end - start - 2)
    return edges >= FADING * rate and _is_under(middle, edges, PARTIAL)


def _sharpened(series: Series, start: float, rate: float) -> float:
    """The first day of the extract's window. Long stays that ended in it began before it."""
    month, slack = floor(start + EPSILON), series.slack(rate)
    opening = series.records((month, month + SLACK))
    if opening >= HANDFUL and series.records((month - 1, month)) < opening / HANDFUL:
        return float(month)
    if start - month <= SLACK and not series.records((start - 1, start)):
        return float(month)
    usual, is_near = series.records((start + 1, start + 2)), series.within((start, start + 1.5))
    if series.records((start - 1, start)) and is_near.any():
        shortfalls = np.cumsum((usual / 2 * series.lengths - series.counts)[is_near])
        halfway = float(series.ends[is_near][shortfalls.argmax()])
        if _is_under(series.records((start, halfway)), usual * (halfway - start), PARTIAL):
            rest = REST_OF_RISE * (halfway - start)
            return snapped(halfway + rest, max(slack, rest))
    return snapped(start, slack)


def _of_periods(series: Series, start: float) -> float:
    """Likewise, if each date stands for a month or more."""
    step = series.step
    first, usual = (series.records((start + n * step, start + (n + 1) * step)) for n in (0, 1))
    return start + step * _is_under(first, usual, LEAD_IN)


def _is_under(count: float, usual: float, share: float) -> bool:
    """Whether it is under that share of the `usual` count, and short of it by more than chance."""
    return count < share * usual and usual - count > 3 * sqrt(usual + count)
