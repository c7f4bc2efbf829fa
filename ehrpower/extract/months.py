"""Cuts an extract into the cluster-months from which drift is measured.

The bins are calendar months, unless the dates are coarser or the trial's periods are shorter.
"""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from ehrpower.arrays import Ints
from ehrpower.errors import EhrpowerError, counted
from ehrpower.extract.calendar import Calendar, months_of
from ehrpower.extract.cut_off import are_cut_off
from ehrpower.extract.dates import Dates
from ehrpower.extract.extract import Extract
from ehrpower.extract.halves import undated_warnings
from ehrpower.extract.timeline import DAYS_IN_A_MONTH, EPSILON, as_days
from ehrpower.study.model import MIN_CLUSTERS, Study

LEFT_OUT = -1
WEEK = 7 / DAYS_IN_A_MONTH
# In months. A shorter period, or a shorter extract, is measured by the week.
SHORTEST_PERIOD, SHORTEST_EXTRACT = 0.75, 2.5
# A cluster with this many records in a bin is short if it has under this share of the bins.
WELL_FILLED, MOST_BINS = 5, 0.75
_NAMES = {WEEK: "week", 1: "month", 3: "quarter", 12: "year"}


@dataclass(frozen=True)
class Months:
    extract: Extract
    """With the bin as one more stratum."""
    bin_of: Ints
    """For each stratum, counted in time from 0, or `LEFT_OUT`."""
    stratum_of: Ints
    """For each stratum, its number without the bin."""
    length: float
    """Of a bin, in the calendar's unit."""
    name: str
    warnings: list[str]


def read_months(dates: Dates, calendar: Calendar, study: Study, shortest: float) -> Months:
    """`study` has its columns spelled out, and `shortest` is the length of its shortest period."""
    bins, length = _bins(calendar, shortest)
    name = _NAMES.get(length, "period") if calendar.is_in_months else "period"
    is_whole = bins != LEFT_OUT
    is_cut_off = are_cut_off(dates, calendar, study, bins) & is_whole
    bins = np.where(is_cut_off, LEFT_OUT, bins)

    changes = np.flatnonzero(np.diff(bins)) + 1
    _, extract, stretch_of = dates.split(study, calendar.times[changes].tolist(), judges=False)
    bin_of = bins[np.append(0, changes)][stretch_of]
    strata = extract.cells.table.unique("stratum", maintain_order=True).with_columns(bin=bin_of)
    keys = [own.key for own in (extract.cluster, *extract.descriptors[: len(study.strata or ())])]
    firsts = extract.labelled.unique("stratum", maintain_order=True)
    stratum_of = firsts.select(pl.struct(keys).rle_id().cast(pl.Int32)).to_series().to_numpy()
    seen = strata.filter(bin_of != LEFT_OUT).group_by("cluster").agg(pl.n_unique("bin"))
    if (clusters := int((seen["bin"] > 1).sum())) < MIN_CLUSTERS:
        raise EhrpowerError(
            f"{counted(clusters, 'cluster')} had records in two or more whole {name}s of --date "
            f"{dates.column.name!r}, and measuring drift takes {MIN_CLUSTERS}. Use a longer "
            "extract, or state the drift with --period-sd."
        )

    reasons = {
        f"in incomplete {name}s at the ends of the extract": ~is_whole,
        f"in {name}s that have some stays cut off by the extract's end or start": is_cut_off,
    }
    warnings = undated_warnings(dates) + [
        f"Drift was measured without the {counted(count, 'record')} {why}."
        for why, own in reasons.items()
        if (count := int(calendar.records[own].sum()))
    ]
    # With dates of the calendar, a finding says this.
    if not (dates.is_day or as_days(calendar.times) is not None or study.stratum_multiplier):
        warnings += _short_clusters(strata, extract.cells.table, name)
    return Months(extract, bin_of.astype(np.int32), stratum_of, length, name, warnings)


def _bins(calendar: Calendar, shortest: float) -> tuple[Ints, float]:
    """Each time's bin, and their length. A bin that is under half covered is left out."""
    positions, is_covered, days = calendar.positions, calendar.is_covered, calendar.days
    if days is not None and (shortest < SHORTEST_PERIOD or calendar.span < SHORTEST_EXTRACT):
        first, last = days[is_covered][[0, -1]]
        back = (last - days) // 7
        is_weekly = not (np.diff(days) % 7).any()
        is_whole = is_weekly | (last - 7 * back - first >= 3)
        bins, length = (-back).astype(np.int32), WEEK
    else:
        bins, length = months_of(positions, calendar.step), calendar.step or 1.0
        start, end = calendar.start / length, calendar.end / length
        is_whole = np.minimum(bins + 1, end) - np.maximum(bins, start) > 0.5 - EPSILON
    return np.where(is_covered & is_whole, bins - bins[is_covered][0], LEFT_OUT), length


def whole_stretch(dates: Dates, calendar: Calendar, study: Study, shortest: float) -> Calendar:
    """The calendar, less the bins at either end that lack some of their stays."""
    bins, length = _bins(calendar, shortest)
    is_cut_off = are_cut_off(dates, calendar, study, bins) & (bins != LEFT_OUT)
    kept = np.flatnonzero((bins != LEFT_OUT) & ~is_cut_off)
    if len(kept) < 2:
        return calendar
    start, end, positions = calendar.start, calendar.end, calendar.positions
    edges = np.floor(positions + EPSILON) if length == 1 else positions
    start = edges[kept[0]] if is_cut_off[: kept[0]].any() else start
    end = edges[kept[-1] + 1] if is_cut_off[kept[-1] :].any() else end
    return replace(calendar, start=start, end=end, unbroken_from=max(calendar.unbroken_from, start))


def _short_clusters(strata: pl.DataFrame, cells: pl.DataFrame, name: str) -> list[str]:
    """A warning of those that have too many records to have missed their bins by chance."""
    rows = cells.join(strata.select("stratum", "bin"), "stratum").filter(pl.col("bin") != LEFT_OUT)
    own = rows.group_by("cluster").agg(pl.n_unique("bin"), pl.sum("records"))
    is_short = pl.col("bin") < MOST_BINS * (bins := rows["bin"].n_unique())
    short = own.filter(is_short, pl.col("records") > WELL_FILLED * pl.col("bin"))
    return [
        f"{counted(len(short), 'cluster')} had records in under three quarters of the {bins} "
        f"{name}s. A resampled trial gives each of them that much fewer records, which understates "
        f"power. If they will take part throughout, keep only the {name}s that all have with "
        "--and-where, or raise their --stratum-multiplier."
    ] * bool(len(short))
