"""Counts in place of records: a row with a frequency weight, or with events among trials.

Such a row gives the cells that its records would, so nothing after the reading knows of it.
"""

from dataclasses import dataclass

import polars as pl

from ehrpower.database.text import Sql, fragment
from ehrpower.errors import EhrpowerError, counted, in_shell, leave_out, refuse
from ehrpower.extract.numerals import number_cure, unsuppressed
from ehrpower.extract.records import Field
from ehrpower.extract.table import Column, Table
from ehrpower.study.model import Study

# A resample of the extract has weights that are 32-bit integers.
MAX_RECORDS = 2 * 10**9
_RAISES = "leaving those rows out would raise the rate"


@dataclass(frozen=True)
class Counts:
    trials: Field | None
    frequency: Sql
    """How many times each row counts, with all of its trials."""
    settings: dict[str, str]
    """The keys of the study that name the columns outright."""
    warnings: list[str]


def weigh(table: Table, study: Study) -> Counts:
    """Checks the study's counts, and has each row of `table` stand for its records."""
    columns, warnings, frequency = dict[str, Column](), [], table.weight
    for key, text in (("weight", study.weight), ("trials", study.trials)):
        if not text:
            continue
        column = table.column(flag := f"--{key}", text)
        if column in columns.values():
            raise EhrpowerError(
                f"--weight and --trials are both {column.name!r}, which would count its records "
                "twice over. Leave out --weight."
            )
        flaws = _checked(table, flag, column, study.where, Sql(MAX_RECORDS))
        warnings += _missing(flag, column, flaws["missing"], study.missing == "drop")
        if not 0 < flaws["total"] <= MAX_RECORDS and table.query("extract/count", "it").item():
            raise EhrpowerError(
                f"{flag} {column.name!r} adds up to {flaws['total']:,.0f} records, and must come "
                f"to between 1 and {MAX_RECORDS:,}. Check the column and --where."
            )
        frequency = table.weight if key == "trials" else frequency
        table.weight = fragment("extract/row_weight", weight=table.weight, count=column.sql)
        columns[key] = column
    trials = Field("trials", columns["trials"], "DOUBLE") if study.trials else None
    return Counts(trials, frequency, {key: own.name for key, own in columns.items()}, warnings)


def check_events(table: Table, events: Field, counts: Counts, where: str | None) -> list[str]:
    """That each row's events can be among its trials. Returns a cure if an empty count may be 0."""
    trials = counts.trials
    assert trials
    if events.column == trials.column:
        raise EhrpowerError(
            f"--outcome and --trials are both {trials.name!r}. Name the count of events with "
            "--outcome."
        )
    weight, table.weight = table.weight, counts.frequency  # Events among no trials are a flaw too.
    try:
        flaws = _checked(table, "--outcome", events.column, where, trials.column.sql, trials)
    finally:
        table.weight = weight
    return [
        f"{events.name!r} is never 0, and is empty in some rows. If those had no events, pass "
        f"--outcome {in_shell(f'coalesce({events.column.typed}, 0)')}: {_RAISES}."
    ] * bool(flaws["missing"] and not flaws["zero"] and flaws["small"])


def as_records(rows: pl.DataFrame, events: Field, trials: Field) -> pl.DataFrame:
    """Splits each distinct row into its records that have the event and those that do not."""
    records = pl.col("records")
    hit = records // trials.value.cast(pl.Int64) * events.value.cast(pl.Int64)
    parts = [
        rows.with_columns(pl.lit(1.0).alias(events.key), records=hit),
        rows.with_columns(pl.lit(0.0).alias(events.key), records=records - hit),
        rows.filter(events.value.is_null()),
    ]
    return pl.concat(parts).filter(records > 0).drop(trials.key)


def _checked(
    table: Table, flag: str, column: Column, where: str | None, most: Sql, of: Field | None = None
) -> dict[str, float]:
    """`most` is the largest that a row's count may be, which is its value `of` a field if any."""
    start, name = f"{flag} {column.name!r}", column.typed
    if not column.reads_as_number:
        cure = _conversion(table, flag, column) if column.is_text else "Name another column."
        raise EhrpowerError(f"{start} is {column.kind}, but must be a count. {cure}")
    given = {"value": column.sql, "most": most, "condition": table.condition(where)}
    flaws = table.query("extract/count_flaws", start, **given).row(0, named=True)
    limit = (f"--trials {of.name!r}", of.column.typed) if of else (f"{MAX_RECORDS:,}", most)
    reasons = {
        "negative": ("negative", f"{name} < 0"),
        "excessive": (f"more than {limit[0]}", f"{name} > {limit[1]}"),
    }
    problems = [
        f"{start} is {what} in {counted(flaws[key], 'row')}. Correct them, or leave them out with "
        f"{leave_out(wrong)}."
        + f" If it marks a suppressed count, put a number in its place: {_RAISES}."
        * (key == "negative")
        for key, (what, wrong) in reasons.items()
        if flaws[key]
    ]
    if count := flaws["fractional"]:
        problems.append(
            f"{start} is not a whole number in {counted(count, 'row')}. It must be a count, and "
            "not a proportion or a survey weight. Give the counts themselves."
        )
    refuse(problems)
    return flaws


def _conversion(table: Table, flag: str, column: Column) -> str:
    values = table.common_values(column)
    if filled := unsuppressed(column.typed, values):
        return (
            f"If small counts are suppressed, put a number in their place, as in {flag} "
            f"{in_shell(filled)}: {_RAISES}."
        )
    return number_cure(column.typed, values, lambda sql: f"{flag} {in_shell(sql)}")


def _missing(flag: str, column: Column, rows: float, drop: bool) -> list[str]:
    sentence = f"{flag} {column.name!r} is missing in {counted(int(rows), 'row')}"
    if rows and not drop:
        raise EhrpowerError(f"{sentence}. Fill it in, or pass --missing drop to leave them out.")
    return [f"{sentence}, whose records were dropped."] * bool(rows)
