"""The type of each loaded column: the first that holds every one of its values.

A spelling is a way to write a value as text, such as 1.234,5 or 25/03/2020. A survey counts the
values of a column that each spelling reads. The first rows suggest the types, and storing checks
every other value against them: one that does not fit, a misfit, has its column surveyed whole. More
values can only rule a spelling out, so one pass usually gives what a survey of all the rows would.
"""

import os
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import duckdb

from ehrpower.database.gateway import Database
from ehrpower.database.text import Sql, identifier, listed, literal
from ehrpower.errors import EhrpowerError, in_shell, nearest, refuse
from ehrpower.sources.shortcuts import shortcut
from ehrpower.sources.staged_view import Staged, Workspace, key

Survey = Mapping[str, Any]
"""A row of sql/load/survey.sql."""

# Spellings in order of preference. Those in one group may each read a column, and differently.
_NUMBERS = (("truth",), ("whole",), ("number",), ("point", "comma"))
_DATES = (("date",), ("dmy", "mdy", "ymd"))
_WORDS = {
    "point": "a decimal point",
    "comma": "a decimal comma",
    "dmy": "the day first",
    "mdy": "the month first",
    "ymd": "the year first",
}
SAMPLE_ROWS = 10_000
# Each misfit costs a pass, so after this many every column is surveyed whole.
MAX_MISFITS = 2
MAX_THREADS = 8
_AS_DUCKDB_CASTS = ("whole", "point", "date")
# A column that is this nearly all numbers or dates was probably meant to be.
NEARLY = 0.8
LABEL = re.compile(r"(?i)hosp|clust|site|facility|cent(er|re)|ward|unit|(id|code|num|no)$")


@dataclass(frozen=True)
class Reading:
    """How a column of text is to be read."""

    spelling: str | None = None
    """None for text."""
    type: str = "VARCHAR"
    doubt: str | None = None
    """The refusal, if the column can be read in several ways."""
    note: str | None = None
    warnings: tuple[str, ...] = ()
    rules_out: tuple[str, ...] = ()
    """The macros that no surveyed value met, and that would change this reading if one did."""


def store(work: Workspace, staged: Staged, table: Sql, wanted: Collection[str]) -> None:
    """One statement makes the table, so a failure leaves any earlier one.

    `wanted` picks columns by their names in lower case. Notes and warnings are added to `staged`.
    """
    threads = min(os.cpu_count() or 1, MAX_THREADS)
    memory = threads * (300 + 6 * len(staged.names))  # Each holds a row group of every column.
    work.database.run("load/settings", threads=threads, memory=f"{memory}MB")
    work.database.run("load/spellings")
    work.database.run("load/checks")
    work.database.run("load/shortcuts")
    kind = Sql("TEMP TABLE" if table.startswith(identifier("temp")) else "TABLE")
    columns = _Columns(work, staged, wanted)
    for attempt in range(MAX_MISFITS + 1):
        found = columns.readings()
        try:
            work.database.run("load/store", kind=kind, table=table, **columns.layers(found))
            break
        except duckdb.InvalidInputException as error:
            misfit = re.search(r"Input Error: misfit (\d+)", str(error))
            if not misfit or attempt == MAX_MISFITS:
                raise
            columns.complete(columns.open if attempt + 1 == MAX_MISFITS else [int(misfit[1])])
    staged.notes += [reading.note for reading in found.values() if reading.note]
    staged.warnings += [warning for reading in found.values() for warning in reading.warnings]


def count_first(database: Database, rows: int) -> int:
    return int(database.frame("load/count_first", rows=Sql(rows)).item())


class _Columns:
    """The columns to be stored. Those whose type is `open` are surveyed: in their first rows, and
    some of them whole."""

    def __init__(self, work: Workspace, staged: Staged, wanted: Collection[str]) -> None:
        self._database, self._options, self._staged = work.database, work.options, staged
        picked = [n for n, name in enumerate(staged.names) if not wanted or name.lower() in wanted]
        self._numbers, self._kept = picked or [0], _kept_as_text(staged, work.options.text)
        if words := work.options.missing_values:
            _hide_missing(work.database, len(staged.names), self._kept, words)
        staged.finds_dates |= bool(work.options.date_order)
        types = work.database.columns(Sql("staged")).values()
        is_open = [n in staged.untyped or type_ == "VARCHAR" for n, type_ in enumerate(types)]
        self.open = [n for n in self._numbers if is_open[n] and n not in self._kept]
        self._surveys: dict[int, Survey] = {}
        self._survey(self.open, Sql(SAMPLE_ROWS))
        is_short = not self.open or count_first(work.database, SAMPLE_ROWS) < SAMPLE_ROWS
        self._whole = set(self.open if is_short else ())

    def complete(self, columns: Collection[int]) -> dict[int, Reading]:
        self._survey([number for number in columns if number not in self._whole], Sql("NULL"))
        self._whole.update(columns)
        return self._current()

    def readings(self) -> dict[int, Reading]:
        """For the open columns that have values."""
        found = self._current()
        found = self.complete([n for n in self.open if self._needs_all(n, found.get(n))])
        if any(each.doubt for each in found.values()):
            found = self.complete([n for n, each in found.items() if each.spelling or each.doubt])
        refuse([each.doubt for each in found.values() if each.doubt])
        return found

    def layers(self, found: Mapping[int, Reading]) -> dict[str, Sql]:
        """The three lists of columns in sql/load/store.sql."""
        # A column with neither a name nor a value is only the margin of a sheet.
        margin = self._staged.unnamed - found.keys() - self._kept
        steps = [self._steps(n, found.get(n)) for n in self._numbers if n not in margin]
        casts, values, columns = (listed(map(Sql, part)) for part in zip(*steps, strict=True))
        return {"casts": casts, "values": values, "columns": columns}

    def _needs_all(self, number: int, reading: Reading | None) -> bool:
        if reading is None or reading.doubt:
            return True
        # No check of a single value can see that 1.1 and 1.10 are both there.
        return reading.type == "DOUBLE" and bool(LABEL.search(self._staged.names[number]))

    def _survey(self, columns: list[int], rows: Sql) -> None:
        if columns:
            keys = listed(map(key, columns))
            for row in self._database.frame("load/survey", columns=keys, rows=rows).to_dicts():
                self._surveys[int(row["name"][1:])] = row

    def _current(self) -> dict[int, Reading]:
        staged, found = self._staged, {}
        fitting = {n: _fitting(self._surveys[n], n, staged) for n in sorted(self._surveys)}
        # The columns that can be read in one way only show how the others are written.
        shown = {ways[0]: staged.names[n] for n, ways in fitting.items() if len(ways) == 1}
        for number, ways in fitting.items():
            name, survey = staged.names[number], self._surveys[number]
            if len(ways) > 1:
                found[number] = self._settled(name, survey, ways, shown)
            elif ways:
                found[number] = _typed(name, survey, ways[0])
            else:
                found[number] = _text(name, survey, number in staged.untyped, staged.finds_dates)
        return found

    def _settled(
        self, name: str, survey: Survey, fitting: list[str], shown: Mapping[str, str]
    ) -> Reading:
        is_number, usual = "point" in fitting, self._staged.usual_decimal
        given = self._options.decimal if is_number else self._options.date_order
        if given in fitting:
            return _typed(name, survey, given)
        votes = {*(_NUMBERS if is_number else _DATES)[-1]} & {*shown, usual}
        if not given and len(votes) == 1 and votes <= {*fitting}:
            (spelling,) = votes
            note = f"Read {name!r} with {_WORDS[spelling]}, like {shown.get(spelling)!r}."
            return _typed(name, survey, spelling, None if spelling == usual else note)
        flag = "--decimal" if is_number else "--date-order"
        example = "1.234 or 1,234" if is_number else "03/04/2020"
        return Reading(
            doubt=f"{name!r} has values like {example}, which could have "
            f"{' or '.join(_WORDS[way] for way in fitting)}. Pass "
            f"{' or '.join(f'{flag} {way}' for way in fitting)}; or if they are codes, "
            f"--text {in_shell(name)}."
        )

    def _steps(self, number: int, reading: Reading | None) -> tuple[str, str, str]:
        """A column's part in each of the `layers`."""
        name, is_known = self._staged.names[number], number in self._whole
        raw = casts = value = narrowed = str(key(number))
        if number in self._kept:
            value = f"unpadded({raw}::VARCHAR)"
        elif reading and reading.spelling:
            read = f"as_{reading.spelling}(unpadded({raw}))"
            if reading.rules_out and not is_known:
                signs = " OR ".join(f"{macro}({raw})" for macro in reading.rules_out)
                read = f"CASE WHEN NOT ({signs}) THEN {read} END"
            value, cast = f"checked({raw}, {read}, {number})", f"TRY_CAST({raw} AS {reading.type})"
            if quick := shortcut(reading.spelling, key(number), self._surveys[number]["shape"]):
                value = f"coalesce({quick}, {value})"
            if reading.type == "TIMESTAMPTZ":
                value = f"timezone('UTC', {value})"
            elif reading.spelling in _AS_DUCKDB_CASTS:
                casts, test = f"{raw}, {cast} AS {raw}_cast", f"is_{reading.type.lower()}"
                value = f"CASE WHEN {test}({raw}, {raw}_cast) THEN {raw}_cast ELSE {value} END"
            if reading.type in ("BIGINT", "DATE") and reading.spelling != "whole":
                narrowed = f"narrowed({raw}, {cast}, {number})"
        elif number in self.open:  # Where a source has types it has nulls, and its "NA" is text.
            value = f"tidy({raw})" if number in self._staged.untyped else f"unpadded({raw})"
            if LABEL.search(name) and not is_known:
                value = f"unchanged({raw}, {value}, {number})"
        return casts, f"{value} AS {raw}", f"{narrowed} AS {identifier(name)}"


def _fitting(survey: Survey, number: int, staged: Staged) -> list[str]:
    if survey["has_bare_exponents"] and LABEL.search(staged.names[number]):
        return []  # The ward 3E1 is not 30.
    for group in (*_NUMBERS, *_DATES) if number in staged.untyped else _DATES * staged.finds_dates:
        if fitting := [way for way in group if survey[way] == survey["values"]]:
            return fitting
    return []


def _typed(name: str, survey: Survey, spelling: str, note: str | None = None) -> Reading:
    if spelling in ("truth", "whole"):
        return Reading(spelling, "BOOLEAN" if spelling == "truth" else "BIGINT")
    if f"{spelling}_is_round" not in survey:
        return _dated(name, survey, spelling, note)
    if survey[f"{spelling}_is_round"]:
        return Reading(spelling, "BIGINT", note=note)
    warning = (
        f"{name!r} spells some numbers in two ways, like 1.1 and 1.10, which are now equal. If "
        "they are different labels, load again with --replace and list the column under --text."
    )
    return Reading(spelling, "DOUBLE", note=note, warnings=(warning,) if survey["merges"] else ())


def _dated(name: str, survey: Survey, spelling: str, note: str | None) -> Reading:
    type_name, warnings = "DATE" if survey["at_midnight"] else "TIMESTAMP", []
    if survey["has_short_year"]:
        warnings.append(f"{name!r} has two-digit years, which were read as 1969 to 2068.")
    if 0 < survey["date"] < survey["values"]:
        warnings.append(
            f"{name!r} mixes dates like 2020-03-04 and 25/03/2020. If a spreadsheet converted only "
            "some of them, it has probably swapped their days and months. Check the original."
        )
    return Reading(
        spelling,
        "TIMESTAMPTZ" if survey["has_offset"] else type_name,
        note=note,
        warnings=tuple(warnings),
        rules_out=tuple(sign for sign in ("has_short_year", "has_offset") if not survey[sign]),
    )


def _text(name: str, survey: Survey, is_untyped: bool, finds_dates: bool) -> Reading:
    least, warnings = NEARLY * survey["values"], []
    cure = "Mend them" + is_untyped * (
        ", or if they mean missing, load again with --replace and list them under --missing-values"
    )
    is_code = survey["has_zeros"] or survey["has_bare_exponents"]
    if is_untyped and max(survey["point"], survey["comma"]) >= least and not is_code:
        warnings.append(
            f"{name!r} stays text, as a few of its values are not numbers like the rest. {cure}."
        )
    elif (is_untyped or finds_dates) and survey["dmy"] + survey["mdy"] - survey["date"] >= least:
        warnings.append(
            f"{name!r} stays text, as some of its values are not dates, or have the day and month "
            f"the other way round. {cure}."
        )
    note = f"Merged values of {name!r} that differed only in stray spaces or Unicode form."
    return Reading(note=note if survey["has_padded_twins"] else None, warnings=tuple(warnings))


def _hide_missing(database: Database, width: int, kept: set[int], words: Collection[str]) -> None:
    columns = (key(n) if n in kept else f"known({key(n)}) AS {key(n)}" for n in range(width))
    database.run(
        "load/missing_values",
        columns=listed(map(Sql, columns)),
        words=listed(literal(word.lower()) for word in words),
    )


def _kept_as_text(staged: Staged, names: Collection[str]) -> set[int]:
    numbers = {name.casefold(): number for number, name in enumerate(staged.names)}
    for name in names:
        if name.casefold() not in numbers:
            offer = nearest(name, staged.names, "columns")
            raise EhrpowerError(f"--text: no column {name!r}. {offer}")
    return {numbers[name.casefold()] for name in names}
