"""Counts each cluster's records by date, from a column of dates in whatever form."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from ehrpower.arrays import Floats, Ints
from ehrpower.database.text import Sql, bytewise_text, fragment
from ehrpower.extract.table import Column, Table
from ehrpower.extract.timeline import DAYS_IN_A_MONTH, EPSILON, as_days, in_months, of_days

# In days from 1970, up to 2090. Before are the placeholders for a missing date, as 1900-01-01 is,
# and after are those for an open end, and dates that were shifted to hide them.
REAL_DAYS = 1, 43_830
# A date with under this share of the usual one's records does not say how far apart the dates are.
STRAY = 0.02
# So many records, where others have next to none, are no chance.
PLENTY = 20
# Overdispersion beyond this comes from busy and quiet months, which do not empty a small cluster.
MOST_DISPERSION = 8.0
# A table has a fixed number of rows a month if this share of a cluster's months follow on from one
# with just as many. Records that arrive by chance do so in at most a half. Each row then counts as
# so many records, which makes one missing month a gap.
REGULAR, ROW_WEIGHT = 0.8, 50.0
# Text is read in a way that leaves no more than this share of the records out.
MOST_UNREAD = 0.05

_PLAIN_FORMS = (
    *("%Y-%m-%d", "%Y/%m/%d", "%d%b%Y", "%d-%b-%Y", "%d %B %Y", "%B %d, %Y"),
    *("%Y-%m", "%Y/%m", "%m/%Y", "%m-%Y", "%B %Y", "%b-%Y", "%b%Y", "%Y-%b", "%Y %b"),
)
_EITHER_FORMS = ("%m/%d/%Y", "%d/%m/%Y")


@dataclass(frozen=True)
class Accrual:
    """The records of each cluster in each bin, which is the length that one date stands for."""

    labels: pl.Series
    """Sorted. A cluster is its place among them."""
    cluster: Ints
    """Rising."""
    bin: Ints
    records: Floats
    edges: Floats
    """Of the bins, in months from 1970."""
    step: float
    """A bin's months, if that is half a month or more, and otherwise 0."""
    undated: Floats
    """Each cluster's records that are in no bin."""

    @property
    def sizes(self) -> Floats:
        """Each cluster's records that have a date."""
        return np.bincount(self.cluster, self.records, len(self.labels)).astype(float)

    @cached_property
    def weight(self) -> float:
        """How many records' worth of evidence each one is. In a table with a row for each month,
        such as one of infections and patient-days, no month is empty by chance."""
        is_pair = np.diff(self.cluster) == 0
        is_same = ((np.diff(self.bin) == 1) & (np.diff(self.records) == 0))[is_pair]
        is_regular = self.step and len(is_same) >= PLENTY and is_same.mean() >= REGULAR
        return ROW_WEIGHT if is_regular else 1.0

    @cached_property
    def dispersion(self) -> float:
        """The overdispersion, as when a patient's visits come together. It is told from the
        changes between a cluster's neighbouring months, but for those from next to none."""
        months, month = np.unique(np.floor(self.edges + EPSILON)[self.bin], return_inverse=True)
        at, shape = self.cluster.astype(np.int64) * len(months) + month, (-1, len(months))
        counts = np.bincount(at, self.records, len(self.labels) * len(months)).reshape(shape)
        low, high = (own(counts[:, 1:], counts[:, :-1]) for own in (np.minimum, np.maximum))
        is_plain = (high < 2 * PLENTY) | (low > high / 10)
        totals = ((high + low) * is_plain).sum(axis=1)
        dispersions = ((high - low) ** 2 * is_plain).sum(axis=1)[totals > 0] / totals[totals > 0]
        usual = float(np.median(dispersions)) if len(dispersions) else 1.0
        return min(max(0.2 + 0.8 * usual, 1.0), MOST_DISPERSION)

    def by_bin(self, among: np.ndarray | None = None) -> Floats:
        """The records of all clusters, or of those that are true in `among`."""
        records = self.records if among is None else self.records * among[self.cluster]
        return np.bincount(self.bin, records, len(self.edges) - 1).astype(float)


def read_accrual(
    table: Table, cluster: Column, column: Column, condition: Sql, step: float = 0
) -> Accrual | None:
    """None unless the column holds dates. A single date needs to be told its `step`."""
    form = "as_day" if column.is_date else "without_clock" if column.is_text else "as_number"
    rows = table.query(
        "extract/cluster_times",
        f"the dates in {column.name!r}",
        cluster=bytewise_text(cluster.sql, "label")
        if cluster.is_text
        else Sql(f"{cluster.sql} AS label"),
        time=fragment(f"extract/{form}", column=column.sql),
        condition=condition,
    )
    day = pl.col("time")
    if not column.is_date:
        times = rows.drop_nulls().group_by("time").agg(pl.sum("records")).sort("time")
        if (days := _days_of(times)) is None:
            return None
        day = day.replace_strict(times["time"], days, default=None, return_dtype=pl.Float64)
    rows = rows.with_columns(time=pl.when(day.is_between(*REAL_DAYS)).then(day))
    return _binned(rows, step) if rows["time"].count() else None


def _days_of(times: pl.DataFrame) -> pl.Series | None:
    """For each of the distinct `time`s, which are text or numbers."""
    time, records = times["time"], times["records"]
    readings = [_of_numbers(time.cast(pl.Float64, strict=False), records)]

    def sound(readings: list[pl.Series | None]) -> list[pl.Series]:
        most = MOST_UNREAD * int(records.sum())
        read = [own for own in readings if own is not None and own.count()]
        return [own for own in read if records.filter(own.is_null()).sum() <= most]

    if (found := sound(readings)) or time.dtype != pl.String:
        return next(iter(found), None)
    text = time.str.strip_chars()
    text = text.set(~text.str.contains(r"\d{4}"), None)  # Two digits could be a day or a year.
    quarters = text.str.replace(r"^[Qq]([1-4])[ /_-]?(\d{4})$", "${2}${1}")
    quarters = quarters.str.replace(r"^(\d{4})[ /_-]?[Qq]([1-4])$", "${1}${2}")
    plain = pl.select(pl.coalesce(_parsed(text, form) for form in _PLAIN_FORMS)).to_series()
    if found := sound([plain, _of_numbers(quarters.cast(pl.Float64, strict=False), records)]):
        return found[0]
    text = text.str.replace_all(r"[.-]", "/")
    found = sound([_parsed(text, form) for form in _EITHER_FORMS])
    if len(found) == 2:  # Of 01/02/2024 and 01/03/2024, the part that never changes is the day.
        found = [own for own in found if (own.cast(pl.Int32).cast(pl.Date).dt.day() == 1).all()]
    return found[0] if len(found) == 1 else None


def _parsed(text: pl.Series, form: str) -> pl.Series:
    if "%d" not in form:
        text, form = "1 " + text, "%d " + form
    return text.str.to_date(form, strict=False).cast(pl.Int32).cast(pl.Float64)


def _of_numbers(numbers: pl.Series, records: pl.Series) -> pl.Series | None:
    """Those with more or fewer digits than most have, as 0 for a missing date does, are null."""
    values = np.clip(np.nan_to_num(numbers.to_numpy()), 1, 1e12)
    digits = np.floor(np.log10(values)).astype(int)
    is_usual = digits == np.bincount(digits, records, 1).argmax()
    is_usual &= values // 10.0 ** np.maximum(digits - 3, 0) != 9999
    known, at = np.unique(values[is_usual], return_inverse=True)
    if not len(known) or (found := as_days(known)) is None:
        return None
    days = np.full(len(values), np.nan)
    days[is_usual] = found[at]
    return pl.Series(days).fill_nan(None)


def _binned(rows: pl.DataFrame, step: float) -> Accrual | None:
    labels = rows["label"].unique().sort()
    rows = rows.with_columns(cluster=pl.col("label").rank("dense").cast(pl.Int32) - 1)
    undated = rows.filter(pl.col("time").is_null())
    rows = rows.drop_nulls().sort("cluster", "time")
    day, records = rows["time"].to_numpy(), rows["records"].to_numpy().astype(float)
    totals = np.bincount(day.astype(np.int64), records)
    ordered = np.sort(totals[totals > 0])
    usual = ordered[np.searchsorted(ordered.cumsum(), ordered.sum() / 2)]
    days = np.flatnonzero(totals > STRAY * usual).astype(float)
    if totals[totals <= STRAY * usual].sum() > MOST_UNREAD * totals.sum():
        days = np.flatnonzero(totals).astype(float)
    if not (width := of_days(days)[1] if len(days) > 1 else step):
        return None
    in_days = width * DAYS_IN_A_MONTH if width == round(width) else round(width * DAYS_IN_A_MONTH)
    bins = np.round((day - days[0]) / in_days).astype(np.int32)
    numbers = np.arange(bins.min(), bins.max() + 2)
    edges = (
        np.floor(in_months(days[:1])) + numbers * width
        if width == round(width)
        else in_months(days[0] + numbers * in_days)
    )
    lost = np.bincount(undated["cluster"], undated["records"], len(labels)).astype(float)
    given = bins - bins.min(), records, edges, width * (width >= 0.5), lost
    return Accrual(labels, rows["cluster"].to_numpy(), *given)
