"""Stores the staged rows as a table, with types that hold every value of their columns.

The first rows suggest the types, and storing checks every other value against them. More values
can only rule a spelling out, so this gives what a survey of the whole would, in one pass.
"""

import os
import re
from collections.abc import Collection
from dataclasses import dataclass

import duckdb

from ehrpower.database.gateway import Database
from ehrpower.database.text import Sql, identifier, listed, literal
from ehrpower.errors import EhrpowerError, nearest, refuse
from ehrpower.sources.options import Options
from ehrpower.sources.spellings import LABEL, Reading, Survey, readings
from ehrpower.sources.staging import Staged, key

SAMPLE_ROWS = 10_000
# Each misfit costs a pass, so after this many every column is surveyed whole.
MAX_MISFITS = 2
MAX_THREADS = 8
_AS_DUCKDB_CASTS = ("whole", "point", "date")


@dataclass(frozen=True)
class Stored:
    notes: list[str]
    warnings: list[str]


def store(
    database: Database,
    staged: Staged,
    table: Sql,
    options: Options,
    wanted: Collection[str] | None = None,
) -> Stored:
    """One statement makes the table, so a failure leaves any earlier one.

    `wanted` picks columns by their names in lower case.
    """
    _configure(database, len(staged.names))
    database.run("load/spellings")
    database.run("load/checks")
    numbers = [n for n, name in enumerate(staged.names) if not wanted or name.lower() in wanted]
    numbers = numbers or [0]
    kept = _kept_as_text(staged, options)
    if options.missing_values:
        _hide_missing(database, len(staged.names), kept, options.missing_values)
    staged.finds_dates |= bool(options.date_order)
    types = database.frame("extract/describe", table=Sql("staged"), columns=Sql("*"))["type"]
    is_open = [n in staged.untyped or own == "VARCHAR" for n, own in enumerate(types)]
    surveys = _Surveys(
        database, staged, options, [n for n in numbers if is_open[n] and n not in kept]
    )
    for attempt in range(MAX_MISFITS + 1):
        found = surveys.readings()
        # A column with neither a name nor a value is only the margin of a sheet.
        shown = [n for n in numbers if n in found or n in kept or n not in staged.unnamed]
        steps = [
            _steps(n, staged, found.get(n), n in surveys.whole)
            if n in surveys.columns
            else _as_it_is(n, staged, n in kept)
            for n in shown
        ]
        try:
            casts, values, columns = (listed(map(Sql, own)) for own in zip(*steps, strict=True))
            kind = Sql("TEMP TABLE" if table.startswith(identifier("temp")) else "TABLE")
            database.run(
                "load/store", kind=kind, table=table, casts=casts, values=values, columns=columns
            )
            break
        except duckdb.InvalidInputException as error:
            misfit = re.search(r"Input Error: misfit (\d+)", str(error))
            if not misfit or attempt == MAX_MISFITS:
                raise
            is_last = attempt + 1 == MAX_MISFITS
            surveys.complete(surveys.columns if is_last else [int(misfit[1])])
    return Stored(
        staged.notes + [own.note for own in found.values() if own.note],
        staged.warnings + [warning for own in found.values() for warning in own.warnings],
    )


def count_first(database: Database, rows: int) -> int:
    return int(database.frame("load/count_first", rows=Sql(rows)).item())


class _Surveys:
    """What is known of the columns' values: of the first rows, and of some columns `whole`."""

    def __init__(
        self, database: Database, staged: Staged, options: Options, columns: list[int]
    ) -> None:
        self._database, self._staged, self._options = database, staged, options
        self.columns = columns
        self._found: dict[int, Survey] = {}
        self._survey(columns, Sql(SAMPLE_ROWS))
        is_short = not columns or count_first(database, SAMPLE_ROWS) < SAMPLE_ROWS
        self.whole = set(columns if is_short else ())

    def complete(self, columns: Collection[int]) -> dict[int, Reading]:
        self._survey([number for number in columns if number not in self.whole], Sql("NULL"))
        self.whole.update(columns)
        return self._readings()

    def readings(self) -> dict[int, Reading]:
        """For the columns that have values."""
        found = self._readings()
        found = self.complete([n for n in self.columns if self._needs_all(n, found.get(n))])
        if any(own.doubt for own in found.values()):
            found = self.complete([n for n, own in found.items() if own.spelling or own.doubt])
        refuse([own.doubt for own in found.values() if own.doubt])
        return found

    def _readings(self) -> dict[int, Reading]:
        return readings(self._staged, dict(sorted(self._found.items())), self._options)

    def _needs_all(self, number: int, reading: Reading | None) -> bool:
        if reading is None or reading.doubt:
            return True
        # No check of a single value can see that 1.1 and 1.10 are both there.
        return reading.type == "DOUBLE" and bool(LABEL.search(self._staged.names[number]))

    def _survey(self, columns: list[int], rows: Sql) -> None:
        if columns:
            keys = listed(Sql(key(number)) for number in columns)
            for row in self._database.frame("load/survey", columns=keys, rows=rows).to_dicts():
                self._found[int(row["name"][1:])] = row


def _steps(
    number: int, staged: Staged, reading: Reading | None, is_known: bool
) -> tuple[str, str, str]:
    """A column's part in each of the three layers of sql/load/store.sql."""
    own = casts = narrowed = key(number)
    if reading and reading.spelling:
        read = f"as_{reading.spelling}(unpadded({own}))"
        if reading.rules_out and not is_known:
            signs = " OR ".join(f"{macro}({own})" for macro in reading.rules_out)
            read = f"CASE WHEN NOT ({signs}) THEN {read} END"
        value, cast = f"checked({own}, {read}, {number})", f"TRY_CAST({own} AS {reading.type})"
        if reading.type == "TIMESTAMPTZ":
            value = f"timezone('UTC', {value})"
        elif reading.spelling in _AS_DUCKDB_CASTS:
            casts, test = f"{own}, {cast} AS {own}_cast", f"is_{reading.type.lower()}"
            value = f"CASE WHEN {test}({own}, {own}_cast) THEN {own}_cast ELSE {value} END"
        if reading.type in ("BIGINT", "DATE") and reading.spelling != "whole":
            narrowed = f"narrowed({own}, {cast}, {number})"
    else:  # Where a source has types it has nulls too, and its "NA" is text.
        value = f"tidy({own})" if number in staged.untyped else f"unpadded({own})"
        if LABEL.search(staged.names[number]) and not is_known:
            value = f"unchanged({own}, {value}, {number})"
    return casts, f"{value} AS {own}", f"{narrowed} AS {identifier(staged.names[number])}"


def _as_it_is(number: int, staged: Staged, is_text: bool) -> tuple[str, str, str]:
    own = key(number)
    value = f"unpadded({own}::VARCHAR)" if is_text else own
    return own, f"{value} AS {own}", f"{own} AS {identifier(staged.names[number])}"


def _hide_missing(database: Database, width: int, kept: set[int], words: Collection[str]) -> None:
    columns = (key(n) if n in kept else f"known({key(n)}) AS {key(n)}" for n in range(width))
    database.run(
        "load/missing_values",
        columns=listed(map(Sql, columns)),
        words=listed(literal(word.lower()) for word in words),
    )


def _kept_as_text(staged: Staged, options: Options) -> set[int]:
    numbers = {name.casefold(): number for number, name in enumerate(staged.names)}
    for name in options.text:
        if name.casefold() not in numbers:
            offer = nearest(name, staged.names, "columns")
            raise EhrpowerError(f"--text: no column {name!r}. {offer}")
    return {numbers[name.casefold()] for name in options.text}


def _configure(database: Database, width: int) -> None:
    """Each thread holds a row group of every column."""
    threads = min(os.cpu_count() or 1, MAX_THREADS)
    database.run("load/settings", threads=threads, memory=f"{threads * (300 + 6 * width)}MB")
