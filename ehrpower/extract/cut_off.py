"""Finds the months that lack some of their stays, because the extract holds only those that ended
within a window of time.

Its last months then lack their long stays, and its first can lack their short ones. That differs
between hospitals with their lengths of stay, and so would pass for drift.
"""

import numpy as np
import polars as pl

from ehrpower.arrays import Ints
from ehrpower.database.text import fragment
from ehrpower.extract.calendar import Calendar
from ehrpower.extract.date_names import DISCHARGE_NAMES
from ehrpower.extract.dates import Dates
from ehrpower.extract.records import Field, read_records
from ehrpower.extract.table import Column
from ehrpower.study.model import Study

# A bin is cut off if it lacks more than this share of its stays.
MOST_CUT_OFF = 0.02
# The window of discharges leaves out this share of a month's at either end, as dates can be wrong.
STRAYS = 0.005


def are_cut_off(dates: Dates, calendar: Calendar, study: Study, bins: Ints) -> np.ndarray:
    """For each time, whether its bin is. `bins` are from -1."""
    stays = _stays(dates, study) if dates.is_day and not calendar.step else None
    if stays is None or stays.is_empty():
        return np.zeros(len(bins), bool)
    start, end, records = map(pl.Series.to_numpy, stays.sort("end")["start", "end", "records"])
    strays, counted = STRAYS * records.sum() / max(calendar.span, 1), records.cumsum()
    first, last = end[np.searchsorted(counted, [strays, counted[-1] - strays])]

    # Stays from the first half of the window have the most time in which to end.
    is_early = (start >= first) & (start <= (first + min(last, calendar.times[-1])) / 2)
    order = np.argsort(days := (end - start)[is_early])
    shares = np.append(0, records[is_early][order].cumsum()) / max(records[is_early].sum(), 1)
    too_long = shares[-1] - shares[np.searchsorted(days[order], last - calendar.times, "right")]
    too_short = shares[np.searchsorted(days[order], first - calendar.times)]

    def by_bin(values: np.ndarray) -> np.ndarray:
        return np.bincount(bins + 1, values)[bins + 1]

    return np.asarray(by_bin(too_long + too_short) > MOST_CUT_OFF * by_bin(np.ones(len(bins))))


def _stays(dates: Dates, study: Study) -> pl.DataFrame | None:
    """The `start` and `end` of the stays, in days, if the table has a date of discharge."""
    table, named = dates.table, study.discharge_date
    found = [table.column("--discharge-date", named)] if named else table.columns
    found = [own for own in found if own.is_date and (named or own.is_called(DISCHARGE_NAMES))]
    if not found or found[0] == dates.column:
        return None
    days = {"start": dates.time, "end": fragment("extract/as_day", column=found[0].sql)}
    fields = [Field(key, Column(key, own, "DOUBLE"), "DOUBLE") for key, own in days.items()]
    stays = read_records(table, fields, dates.where)[0]
    return stays.filter(pl.col("end").is_finite(), pl.col("end") >= pl.col("start"))
