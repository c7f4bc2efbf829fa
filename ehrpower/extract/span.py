"""The months over which a whole extract's records accrued.

Stray dates add none, and nor do the long stays that were admitted before an extract's window. A gap
in the feed does not count. A season's low or a yearly closure does, as the trial will have it too.
"""

from dataclasses import dataclass
from math import ceil, floor, log, sqrt

import numpy as np

from ehrpower.extract.gaps import (
    PENALTY,
    Bar,
    Series,
    Stretch,
    find_gaps,
    is_yearly,
    length,
    slack_at,
    snapped,
    without,
)
from ehrpower.extract.timeline import EPSILON, SLACK

# The log of the odds against one false gap in a series, with room for 100 places to find it in.
EVIDENCE = log(1000 * 100)
# Records that fade, and do not stop, have these shares of the usual rate in the next two months.
FADING = 0.05, 0.002
# A month at an end with under this share of its neighbour's rate is not a whole one.
PARTIAL = 0.7
# Fewer records than this show no pattern.
HANDFUL = 3


@dataclass(frozen=True)
class Span:
    start: float
    end: float
    gaps: list[Stretch]
    closures: list[Stretch]
    """These come back every year."""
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


def span_of(series: Series, has_seasons: bool = True) -> Span:
    """Unless it `has_seasons`, what looks like a yearly closure is a gap."""
    months = np.floor(series.starts[series.counts > 0])
    bar = Bar(shortest_gap(len(np.unique(months))), EVIDENCE)
    series, gaps = _without_islands(series, bar)
    rate, mirror = series.rate_outside(gaps), series.mirrored()
    start, end = _first(series, rate), -_first(mirror, rate)
    widest = _faded(series, start, rate), -_faded(mirror, -end, rate)
    if widest[0] < start and widest[1] > end:  # It starts and ends out of season.
        start, end = widest
    elif not series.step:
        start, end = _sharpened(series, start, rate), -_sharpened(mirror, -end, rate)
        start, end = (start, end) if start < end else widest
    slack = EPSILON if series.step else slack_at(rate)
    gaps = [
        (snapped(low, slack), snapped(high, slack))
        for low, high in gaps
        if start < low and high < end and not _is_low_season(series, (low, high), rate)
    ]
    closures = [own for own in gaps if has_seasons and is_yearly(own, gaps, (start, end))]
    gaps = [own for own in gaps if own not in closures and own[0] < own[1]]

    plain = end - start - length(gaps)
    if closures:  # From September to June of the year after next is two school years.
        lacking = -(end - start) % 12
        span = plain + lacking * (lacking <= max(high - low for low, high in closures) + 0.5)
    elif series.step and plain >= HANDFUL * series.step:
        span = snapped(plain + _partial(series, start) + _partial(mirror, -end), 0.5)
    else:
        span = snapped(plain, max(slack, min(0.02 * plain, 0.3)) * (plain > 0.75))
    # Coarse dates hide where in its first and last period the extract starts and ends.
    hidden = 2 * series.step * (1 - PARTIAL if plain >= HANDFUL * series.step else 1)
    chance = 0 if series.step else 10 / rate
    least = min(span, plain) - length(closures) - hidden
    most = max(span, plain + max(start - widest[0], 0) + max(widest[1] - end, 0)) + chance
    return Span(start, end, gaps, closures, round(span, 2), least - chance / 2, most)


def _without_islands(series: Series, bar: Bar) -> tuple[Series, list[Stretch]]:
    """With its gaps. A day on its own between two gaps is a code for an unknown date."""
    gaps = find_gaps(series, bar)
    pieces = without((series.starts[0], series.ends[-1]), gaps)
    islands = [own for own in pieces if length([own]) < SLACK]
    if not islands or series.records(*islands) > series.counts.sum() / 2:
        return series, gaps
    counts = series.counts * ~series.within(*islands)
    series = Series(counts, series.starts, series.ends, series.step)
    return series, find_gaps(series, bar)


def _first(series: Series, rate: float) -> float:
    """Where the records reach a quarter of the usual rate."""
    sums = np.append(0, np.cumsum(rate * series.lengths - PENALTY * series.counts))
    middle = np.searchsorted(series.counts.cumsum(), series.counts.sum() / 2)
    return float(series.starts[sums[: middle + 1].argmax()])


def _faded(series: Series, start: float, rate: float) -> float:
    """The start of the months before `start` in which the records build up, if they do."""
    unit = max(series.step, 1)

    def reaches(share: float, end: float) -> bool:
        return series.records((end - unit, end)) >= max(share * rate * unit, HANDFUL)

    if not all(reaches(share, start - at * unit) for at, share in enumerate(FADING)):
        return start
    first = float(ceil(start - EPSILON))
    while series.records((first - unit, first)) > FADING[1] * rate * unit / 4 and first > start - 9:
        first -= unit
    return first


def _is_low_season(series: Series, gap: Stretch, rate: float) -> bool:
    """Whether the records die away into it and build up again, where a feed stops and starts."""
    start, end = gap
    edges = min(series.records((start, start + 1)), series.records((end - 1, end)))
    floor_ = 1.3 * series.records(gap) / (end - start)
    return end - start < 11 and edges >= max(FADING[0] * rate, HANDFUL, floor_)


def _sharpened(series: Series, start: float, rate: float) -> float:
    """The first day of the extract's window. Long stays that ended in it began before it."""
    month, slack = floor(start + EPSILON), slack_at(rate)
    opening = series.records((month, month + SLACK))
    if opening >= HANDFUL and series.records((month - 1, month)) < opening / HANDFUL:
        return month
    if series.records((start - 1, start)) >= HANDFUL:
        for _ in range(3):
            edge = floor(start + SLACK) + 1
            rising = series.records((start, edge)) / (edge - start)
            if rising >= PARTIAL * series.records((edge, edge + 1)):
                break
            start = edge
    return snapped(start, slack)


def _partial(series: Series, start: float) -> float:
    """The months that the periods on either side of `start` add, or lack, by their records."""
    step = series.step
    outer, first, usual = (
        series.records((start + at * step, start + (at + 1) * step)) for at in (-1, 0, 1)
    )
    if not usual:
        return 0
    is_short = first < PARTIAL * usual and usual - first > 4 * sqrt(usual + first)
    return step * (min(outer / usual, PARTIAL / 2) - is_short * (1 - first / usual))
