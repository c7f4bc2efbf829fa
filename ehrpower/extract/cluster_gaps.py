"""The months that each cluster lacks, of those that the extract as a whole has."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import log

import numpy as np

from ehrpower.arrays import Floats
from ehrpower.extract.accrual import PLENTY, Accrual
from ehrpower.extract.gaps import (
    NEXT_TO_NONE,
    GapRule,
    Series,
    Stretch,
    find_gaps,
    is_yearly,
    length,
    may_have_gaps,
    overlap,
    snapped,
    without,
)
from ehrpower.extract.records import FEW_RECORDS
from ehrpower.extract.span import PARTIAL, Seasons, Span, shortest_gap, span_of
from ehrpower.extract.timeline import DAYS_IN_A_MONTH, EPSILON, SLACK

# The chance of a false gap in any of an extract's clusters.
FALSE_ALARMS = 0.0005
# A cluster with more than this share of its records undated may have them in any month.
MOST_UNDATED = 0.1
# Clusters are looked at this many bins at a time, to spare memory.
BINS_AT_ONCE = 500_000


@dataclass(frozen=True)
class Short:
    """A cluster that has records for only part of the extract's months."""

    label: str
    records: int
    months: float
    gaps: list[Stretch]


def whole_span(accrual: Accrual, seasons: Seasons) -> Span:
    """With the months that only a few clusters have, which the totals would take for strays."""
    series = _series(accrual, accrual.by_bin())
    span = span_of(series, accrual.dispersion, seasons)
    for _ in range(3):
        is_outside = ~series.within(*span.open)
        beyond = np.bincount(
            accrual.cluster, accrual.records * is_outside[accrual.bin], len(accrual.labels)
        )
        goes_on = beyond >= np.maximum(PLENTY, NEXT_TO_NONE * accrual.sizes)
        if not goes_on.any():
            break
        theirs = _series(accrual, accrual.by_bin(goes_on))
        stretches = span_of(theirs, accrual.dispersion, seasons).open
        least = PARTIAL * theirs.records(*stretches) / length(stretches)
        more = [
            part
            for own in stretches
            for part in without(own, span.open)
            if (months := length([part])) >= shortest_gap(span.months)
            if theirs.records(part) >= least * months
        ]
        if not more:
            break
        rate = series.records(*span.open) / length(span.open)
        counts = np.where(series.within(*more), rate * series.lengths, series.counts)
        series = replace(series, counts=counts)
        span = span_of(series, accrual.dispersion, seasons)
    return span


def short_clusters(accrual: Accrual, span: Span) -> list[Short]:
    sizes, weighed = accrual.sizes, replace(accrual, records=accrual.weight * accrual.records)
    whole = _series(accrual, weighed.by_bin())
    is_open = whole.within(*span.open)
    whole = Series(whole.counts[is_open], whole.starts[is_open], whole.ends[is_open], whole.step)
    is_judged = (weighed.sizes > FEW_RECORDS) & (accrual.undated <= MOST_UNDATED * sizes)
    is_judged &= ~_has_coarser_dates(accrual)
    if len(whole.counts) < 2 or not is_judged.any():
        return []
    places = min(len(whole.counts), 50) * is_judged.sum()
    rule = GapRule(shortest_gap(span.months), log(places / FALSE_ALARMS), accrual.dispersion)
    suspects = dict[int, Floats]()
    for clusters, counts in _matrices(weighed, is_open, is_judged):
        is_suspect = may_have_gaps(counts, whole.lengths, rule)
        suspects |= dict(zip(clusters[is_suspect].tolist(), counts[is_suspect], strict=True))
    series = {cluster: replace(whole, counts=counts) for cluster, counts in suspects.items()}
    gaps = {cluster: found for cluster, own in series.items() if (found := find_gaps(own, rule))}
    shape = _shape(whole, [(series[cluster], own) for cluster, own in gaps.items()])
    shorts = (
        _short(accrual.labels[cluster], int(sizes[cluster]), series[cluster], found, span)
        for cluster in gaps
        if (found := find_gaps(series[cluster], rule, shape))
    )
    return [own for own in shorts if own.gaps and own.months < span.months]


def _has_coarser_dates(accrual: Accrual) -> np.ndarray:
    """For each cluster. One that dates a quarter's records by its first month lacks no months."""
    cluster, bins = accrual.cluster[1:], np.diff(accrual.bin)
    is_pair, count = np.diff(accrual.cluster) == 0, len(accrual.labels)
    is_close = (bins == 1) | (bins * np.diff(accrual.edges).mean() < 1 - SLACK)
    pairs, close = (np.bincount(cluster, own, count) for own in (is_pair, is_pair & is_close))
    return np.asarray((pairs > 0) & (close == 0))


def _series(accrual: Accrual, counts: Floats) -> Series:
    return Series(counts, accrual.edges[:-1], accrual.edges[1:], accrual.step)


def _matrices(
    accrual: Accrual, is_open: np.ndarray, is_judged: np.ndarray
) -> Iterator[tuple[np.ndarray, Floats]]:
    """Some clusters at a time, with their records in each of the open bins."""
    column, bins = np.cumsum(is_open) - 1, int(is_open.sum())
    size, count = max(BINS_AT_ONCE // bins, 1), len(is_judged)
    for first in range(0, count, size):
        clusters = np.arange(first, min(first + size, count))
        rows = slice(*np.searchsorted(accrual.cluster, [first, first + size]))
        bin_ = accrual.bin[rows]
        at = (accrual.cluster[rows] - first) * bins + np.maximum(column[bin_], 0)
        counts = np.bincount(at, accrual.records[rows] * is_open[bin_], len(clusters) * bins)
        yield (
            clusters[is_judged[clusters]],
            counts.reshape(-1, bins)[is_judged[clusters]].astype(float),
        )


def _shape(whole: Series, gapped: list[tuple[Series, list[Stretch]]]) -> Floats:
    """How the seasons spread a cluster's records over the bins, by the clusters that have them."""
    counts = whole.counts.copy()
    others = counts.sum() - sum(own.counts.sum() for own, _ in gapped)
    rates = np.full(len(counts), others / whole.lengths.sum())
    for own, gaps in gapped:
        is_gap = own.within(*gaps)
        counts -= own.counts * is_gap
        rates += own.rate_outside(gaps) * ~is_gap
    plain = whole.counts * whole.lengths.sum() / whole.counts.sum()
    return np.asarray(np.where(rates > EPSILON, counts / np.maximum(rates, EPSILON), plain))


def _short(label: str, records: int, series: Series, gaps: list[Stretch], span: Span) -> Short:
    rate, whole = series.rate_outside(gaps), (span.start, span.end)
    slack, spacing = series.slack(rate), 0 if series.step else 1 / rate

    def edge(position: float, inwards: int) -> float:
        """A gap is measured from record to record, which overstates it by their usual spacing."""
        is_end = not series.starts[0] < position < series.ends[-1]
        return whole[inwards < 0] if is_end else snapped(position + inwards * spacing, slack)

    gaps = _without_closures(gaps, span)
    strays = series.records(*gaps) / rate
    gaps = [(edge(start, 1), edge(end, -1)) for start, end in gaps]
    months = span.months * (1 - (overlap(gaps, span.open) - strays) / length(span.open))
    months = snapped(months, max(SLACK, min(0.02 * months, 0.3)) * (months > 0.75))
    return Short(label, records, round(max(months, 1 / DAYS_IN_A_MONTH), 2), gaps)


def _without_closures(gaps: list[Stretch], span: Span) -> list[Stretch]:
    """A cluster has those only if one comes back within the years in which it has records."""
    whole, empty = (span.start, span.end), [*gaps, *span.gaps, *span.closures]
    has = without(whole, empty) or [whole]
    inner = [own for own in gaps if has[0][0] < own[0] < has[-1][0]]
    if not any(is_yearly(own, empty, (has[0][0], has[-1][1])) for own in inner):
        return gaps
    return [own for own in gaps if not is_yearly(own, empty, whole)]
