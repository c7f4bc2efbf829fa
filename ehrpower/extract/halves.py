"""Splits an extract in two by date, to see how its clusters change."""

from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np
import polars as pl

from ehrpower.database.gateway import Database
from ehrpower.database.text import Sql, fragment
from ehrpower.errors import EhrpowerError, counted
from ehrpower.extract.counts import weigh
from ehrpower.extract.examination import examine
from ehrpower.extract.extract import Extract, extract_from
from ehrpower.extract.records import Field, count_where, read_records, total
from ehrpower.extract.table import Column, Table
from ehrpower.study.model import MIN_CLUSTERS, Study


@dataclass(frozen=True)
class Halves:
    study: Study
    extract: Extract
    """With the half as one more stratum."""
    half_of: tuple[int, ...]
    """For each stratum, 0 or 1."""
    second_from: str
    records: tuple[int, int]
    warnings: list[str]
    """They are part of a stored run's fingerprint, so rewording one would stop it resuming."""


def read_halves(database: Database, study: Study) -> Halves:
    """`study` has a date, and its defaults and columns spelled out."""
    table = Table(database, study.table)
    weigh(table, study)
    column = table.column("--date", study.date)
    time, is_day, times = _read_times(table, column, study.where)
    known = times.filter(pl.col("time").is_finite())
    undated, where = total(times) - total(known), study.where
    if undated and study.missing != "drop":
        raise EhrpowerError(
            f"--date {column.name!r} is missing in {counted(undated, 'record')}. Fill it in, or "
            "pass --missing drop to measure drift without them."
        )
    if undated:
        where = fragment("extract/dated", condition=table.condition(where), time=time)
    split = _split(known.sort("time"), column)
    half = fragment("extract/half", time=time, split=Sql(f"'{split!r}'::DOUBLE"))
    settings = {"strata": (*(study.strata or ()), half), "where": where}
    halved = study.model_copy(update=settings)
    halved, extract = extract_from(examine(database, halved), halved, is_split=True)

    descriptors = list(extract.descriptors)  # The half is the period, and no column of its own.
    half_of = descriptors.pop(len(study.strata or ())).value.cast(pl.Int32)
    cells = extract.labelled.select("cluster", "stratum", "records", half=half_of)
    in_both = cells.filter(pl.col("half").n_unique().over("cluster") == 2)["cluster"].n_unique()
    if in_both < MIN_CLUSTERS:
        raise EhrpowerError(
            f"{counted(in_both, 'cluster')} had records in both halves of --date "
            f"{column.name!r}, and measuring drift takes {MIN_CLUSTERS}. Use an extract that "
            "covers the same months in each cluster, or leave out --date."
        )
    return Halves(
        halved,
        replace(extract, descriptors=descriptors),
        tuple(cells.unique("stratum", maintain_order=True)["half"]),
        _day(split) if is_day else f"{split:.15g}",
        (total(cells.filter(half=0)), total(cells.filter(half=1))),
        [f"Drift was measured without the {counted(undated, 'record')} with no date."]
        * (undated > 0),
    )


def _read_times(table: Table, column: Column, where: str | None) -> tuple[Sql, bool, pl.DataFrame]:
    """An expression that orders the records, whether it counts days, and its distinct values."""
    number = fragment("extract/as_number", column=column.sql)
    day = fragment("extract/as_day", column=column.sql)
    readings = [(number, False)] * (column.reads_as_number or column.is_text)
    readings += [(day, True)] * column.is_date
    if column.is_text:
        timestamp = fragment("extract/as_timestamp", column=column.sql)
        readings.append((fragment("extract/as_day", column=timestamp), True))
    for time, is_day in readings:
        fields = [Field("time", Column(column.name, time, "DOUBLE"), "DOUBLE")]
        fields += [Field("text", column, "VARCHAR")] * column.is_text
        times, _ = read_records(table, fields, where)
        unread = pl.col("time").is_null() & pl.col("text").is_not_null()
        if not (column.is_text and count_where(times, unread)):
            return time, is_day, times.group_by("time").agg(pl.sum("records"))
    raise EhrpowerError(
        f"--date {column.name!r} must be a date, a timestamp, or a year or period number. Convert "
        f"it with an expression, such as strptime({column.typed}, '%m/%d/%Y')."
    )


def _split(times: pl.DataFrame, column: Column) -> float:
    """The first time of the second half. Records of one day or year stay together."""
    if len(times) < 2:
        raise EhrpowerError(
            f"--date {column.name!r} has {counted(len(times), 'value')}, so the records cannot be "
            "split into halves. Use a longer extract, or leave out --date."
        )
    before = times["records"].cum_sum().to_numpy()[:-1]
    return float(times["time"][1 + int(np.abs(2 * before - total(times)).argmin())])


def _day(number: float) -> str:
    try:
        return str(date(1970, 1, 1) + timedelta(number))
    except OverflowError:
        return f"day {number:.0f} from 1970"
