"""Cuts an extract into the cluster-months from which drift is measured.

The bins are calendar months, unless the dates are coarser or the trial's periods are shorter.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from ehrpower.arrays import Floats, Ints
from ehrpower.database.text import fragment
from ehrpower.errors import EhrpowerError, counted
from ehrpower.extract.calendar import DAYS_IN_A_MONTH, EPSILON, Calendar, months_of
from ehrpower.extract.date_names import DISCHARGE_NAMES
from ehrpower.extract.dates import Dates
from ehrpower.extract.extract import Extract
from ehrpower.extract.halves import undated_warnings
from ehrpower.extract.records import Field, read_records
from ehrpower.extract.table import Column
from ehrpower.study.model import MIN_CLUSTERS, Study

LEFT_OUT = -1
WEEK = 7 / DAYS_IN_A_MONTH
# In months. A shorter period, or a shorter extract, is measured by the week.
SHORTEST_PERIOD, SHORTEST_EXTRACT = 0.75, 2.5
# A bin is left out if the extract's end cuts off more than this share of its stays.
MOST_CUT_OFF = 0.05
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
    is_cut_off = _are_cut_off(dates, calendar, study, bins) & is_whole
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
        f"in the last {name}s, whose longer stays are cut off by the extract's end": is_cut_off,
    }
    warnings = undated_warnings(dates) + [
        f"Drift was measured without the {counted(count, 'record')} {why}."
        for why, own in reasons.items()
        if (count := int(calendar.records[own].sum()))
    ]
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


def _are_cut_off(dates: Dates, calendar: Calendar, study: Study, bins: Ints) -> np.ndarray:
    """For each time, whether its bin lacks the stays, or the days of them, past the extract's end.

    That differs between hospitals with their lengths of stay, and so would pass for drift.
    """
    stays = _stays(dates, study) if dates.is_day and not calendar.step else None
    if stays is None:
        return np.zeros(len(bins), bool)
    first, last = calendar.times[calendar.is_covered][[0, -1]]
    early = stays.filter(pl.col("start").is_between(first, (first + last) / 2)).drop_nulls()
    early = early.select("records", days=pl.col("end") - pl.col("start")).sort("days")
    shares = np.append(0, early["records"].cum_sum().to_numpy()) / max(early["records"].sum(), 1)
    ended = np.searchsorted(early["days"].to_numpy(), last - calendar.times, side="right")
    beyond: Floats = (shares[-1] - shares[ended]) * calendar.records * calendar.is_covered
    seen = stays.filter(pl.col("start") <= last, pl.col("end") > last)["records"].sum()
    if seen >= beyond.sum() / 2:  # About as many stays go on past the last date as should.
        return np.zeros(len(bins), bool)
    cut, every = (np.bincount(bins + 1, own)[bins + 1] for own in (beyond, calendar.records))
    return np.asarray(cut > MOST_CUT_OFF * every)


def _stays(dates: Dates, study: Study) -> pl.DataFrame | None:
    """The `start` and `end` of the stays, in days, if the table has a date of discharge."""
    table, named = dates.table, study.discharge_date
    found = [table.column("--discharge-date", named)] if named else table.columns
    found = [own for own in found if own.is_date and (named or own.is_called(DISCHARGE_NAMES))]
    if not found or found[0] == dates.column:
        return None
    days = {"start": dates.time, "end": fragment("extract/as_day", column=found[0].sql)}
    fields = [Field(key, Column(key, own, "DOUBLE"), "DOUBLE") for key, own in days.items()]
    return read_records(table, fields, dates.where)[0]
