"""The header and records of a file as people save it, without its titles, totals and footers."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from statistics import multimode
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ehrpower.errors import EhrpowerError, counted
from ehrpower.sources import staged_view

Line = tuple[int, list[str]]
"""A row's number in the file, and its cells."""

HEAD_LINES = 200

# What psql, sqlcmd, SQL*Plus, mysql and the like print under a result.
_COUNT = (
    r"\(?(\d[\d,.]*) (?:rows?|records?|row\(s\))(?: (?:affected|selected|returned|fetched|in set))?"
    r"\)?\.?(?: \(.*\))?|(?:total rows|row ?count|rows|records): *(\d[\d,.]*)"
)
_FOOTER = rf"{_COUNT}|(?:completion time|elapsed|time): .*|```\w*"
TOTAL = r"(?:grand )?(?:totals?|sum|summe|gesamt(?:ergebnis)?):?"
_SUBTOTAL = r".* (?:total|ergebnis)|subtotal|total"
_RULE = r"[-+=:| ]*(?:--|==)[-+=:| ]*"
# The first cell of a row that needs a closer look. DuckDB reads this pattern too.
ODD_CELL = rf"(?i)^[\s\x00\x1a\xa0]*(?:{_FOOTER}|{TOTAL}|{_SUBTOTAL}|{_RULE})?\s*$"

_MONTH = "(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_VALUE = re.compile(
    rf"(?:[-+−]?[.,]?\d|\d\d?[- ]?{_MONTH}[- ]?\d\d|{_MONTH} \d\d?,? \d{{4}})"  # noqa: RUF001
    r"[-+\d.,/:eET\s]*(?i:[ap]m|z|utc)?|NULL"
)
_MISSING = re.compile(r"(?i)n/?a|null|nan|\.")
_YEAR = re.compile(r"(19|20)\d\d")


class Run(NamedTuple):
    """Consecutive records that need no closer look: `size` rows of some Arrow `columns`."""

    columns: list[Any]
    start: int
    size: int


class Grid:
    """One file's or sheet's header and records. `notes` and `warnings` fill as it is read."""

    def __init__(self, lines: Iterable[Line], source: Path) -> None:
        rest = iter(lines)
        self.source, head = source, list(islice(rest, HEAD_LINES))
        candidates = [line for line in head if not _is_decoration(filled(line[1]))]
        if not candidates:
            raise EhrpowerError(f"{source} is empty. Check the export that made it.")
        self.line, self.header = _find_header(candidates, source)
        below = [cells for number, cells in candidates if number > self.line]
        if _has_row_names(self.header, below):
            self.header = ["", *self.header]
        # A spare empty cell is harmless if every line has it. In one, it may be a shifted record's.
        self._widest = max(len(self.header), min(multimode(map(len, below)), default=0))
        self.names = staged_view.column_names(
            [name.strip("\ufeff") for name in self.header], source
        )
        self.unnamed = {n for n, name in enumerate(self.header) if not filled([name])}
        self.warnings: list[str] = []
        self._head = [line for line in head if line[0] > self.line]
        self.rest: Iterator[Line | Run] = rest
        """The lines that have not been read yet."""
        above = [number for number, cells in head if number < self.line and filled(cells)]
        self._skipped = {"above the header": above}

    @property
    def notes(self) -> list[str]:
        return [
            f"Skipped {_spans(numbers)} of {self.source}: {what}."
            for what, numbers in self._skipped.items()
            if numbers
        ]

    @property
    def first_named(self) -> tuple[int, str]:
        """The column in which totals, footers and a repeated header show, and its name."""
        number = min(set(range(len(self.header))) - self.unnamed)
        return number, self.header[number].strip("\ufeff")

    def records(self) -> Iterator[list[str] | Run]:
        width, (first, name) = len(self.header), self.first_named
        is_odd = re.compile(ODD_CELL).match
        held: list[Line] = []  # A footer, unless a record follows.
        count, stated, last_blank = 0, [], 0
        totals: list[Line] = []  # Records that start as a total does.
        for row in chain(self._head, self.rest):
            if isinstance(row, Run):
                totals += held
                yield from (self._fitted(*line) for line in held)
                count, held = count + len(held) + row.size, []
                yield row
                continue
            number, cells = row
            # blocks.py makes the same test of many lines at once.
            is_full = len(cells) == width and cells.count("") < max(width - 1, 1)
            if not is_full or is_odd(cells[first]) or cells[first].endswith(name):
                texts = filled(cells)
                if what := self._what_else(texts):
                    self._skipped.setdefault(what, []).append(number)
                    last_blank = last_blank if texts else number
                    stated += _stated_count(texts)
                    continue
                if _could_end(texts, width, is_apart=bool(held) or last_blank == number - 1):
                    held.append((number, cells))
                    continue
                cells = self._fitted(number, cells)
                totals += [(number, cells)] * _is_subtotal(texts[0])
            if held:
                totals += held
                yield from (self._fitted(*line) for line in held)
                count, held = count + len(held), []
            count += 1
            yield cells
        for line in self._ending_records(held, totals):
            count += 1
            yield self._fitted(*line)
        if stated and sum(stated) != count:
            self.warnings.append(
                f"The footer of {self.source} counts {counted(sum(stated), 'row')}, but the file "
                f"has {count:,}. Check that the export is whole."
            )

    def _ending_records(self, held: list[Line], totals: list[Line]) -> list[Line]:
        """Those of the last lines that are records: a hospital can be called SUM, but then it
        has more than one."""
        labels = {number: filled(cells)[0] for number, cells in totals + held}
        times = Counter(labels.values())
        lone = [number for number, _ in held if times[labels[number]] == 1]
        self._skipped["a total or note under the records"] = lone
        if doubtful := [n for n, text in labels.items() if n not in lone and _is_subtotal(text)]:
            self.warnings.append(
                f"Loaded {_spans(doubtful)} of {self.source}, though a subtotal starts so. If that "
                "is no record, load again with --replace and --skip-lines."
            )
        return [line for line in held if line[0] not in lone]

    def _what_else(self, texts: list[str]) -> str | None:
        if not texts:
            return "blank"
        if _is_decoration(texts):
            return "a query tool's footer or ruling"
        return "the header again" if texts == filled(self.header) else None

    def _fitted(self, number: int, cells: list[str]) -> list[str]:
        """Only empty cells under no name may be lacking or left over."""
        width = len(self.header)
        if len(cells) > self._widest or filled(cells[width:]) or filled(self.header[len(cells) :]):
            raise EhrpowerError(
                f"Line {number:,} of {self.source} has {counted(len(cells), 'column')}, and the "
                f"header has {width}. Mend it, or if it is no record, pass --skip-lines {number}."
            )
        return [*cells, *[""] * width][:width]


def stage_grids(work: staged_view.Workspace, grids: Iterable[Grid]) -> staged_view.Staged:
    spool, staged = staged_view.Spool(work), None
    for grid in grids:
        width = len(grid.names)
        staged = staged or staged_view.Staged(grid.names, set(range(width)), unnamed=grid.unnamed)
        order = staged_view.positions(grid.names, staged.names, grid.source)
        staged.sizes.append(0)
        for columns in _batches(grid.records(), width):
            staged.sizes[-1] += len(columns[0])
            spool.add([columns[number] for number in order])
        staged.notes += grid.notes
        staged.warnings += grid.warnings
    assert staged
    spool.stage(len(staged.names))
    return staged


def _batches(records: Iterable[list[str] | Run], width: int) -> Iterator[list[Any]]:
    """Arrow columns. The runs in a batch all come from one block."""
    # As one flat list: holding each row's would have Python's collector take half the time.
    cells: list[str] = []
    runs: list[tuple[int, Run]] = []  # Each with the number of single records before it.
    most = staged_view.batch_rows(width) * width
    for record in records:
        if isinstance(record, Run):
            if runs and runs[0][1].columns is not record.columns:
                yield _in_order(cells, runs, width)
                cells, runs = [], []
            runs.append((len(cells) // width, record))
        else:
            cells += record
            if len(cells) >= most:
                yield _in_order(cells, runs, width)
                cells, runs = [], []
    if cells or runs:
        yield _in_order(cells, runs, width)


def _in_order(cells: list[str], runs: list[tuple[int, Run]], width: int) -> list[Any]:
    if not cells and len(runs) == 1:
        ((_, run),) = runs
        return [column.slice(run.start, run.size) for column in run.columns]
    flat = pa.array(cells, pa.string())
    singles = [flat[number::width] for number in range(width)]
    if not runs:
        return singles
    count, done, spans = len(cells) // width, 0, []
    for before, (_, start, size) in runs:
        spans += [np.arange(done, before), np.arange(count + start, count + start + size)]
        done = before
    order = np.concatenate([*spans, np.arange(done, count)])
    pairs = zip(singles, runs[0][1].columns, strict=True)
    return [pa.concat_arrays(pair).take(order) for pair in pairs]


def _has_row_names(header: Sequence[str], rows: Sequence[list[str]]) -> bool:
    """R's write.table numbers its rows in a first column, which it leaves out of the header."""
    numbers = {cells[0] for cells in rows if len(cells) == len(header) + 1 and cells[0].isdigit()}
    return len(numbers) == len(rows) > 1 and all(cells[-1] for cells in rows)


def _is_decoration(texts: Sequence[str]) -> bool:
    is_ruling = all(re.fullmatch(_RULE, text) or text == "-" for text in texts)
    return is_ruling or bool(re.fullmatch(_FOOTER, ",".join(texts), re.I))


def _is_subtotal(text: str) -> bool:
    return bool(re.fullmatch(_SUBTOTAL, text, re.I))


def _stated_count(texts: Sequence[str]) -> list[int]:
    match = re.fullmatch(_COUNT, ",".join(texts), re.I)
    return [int(re.sub(r"\D", "", match[1] or match[2]))] if match else []


def _could_end(texts: Sequence[str], width: int, is_apart: bool) -> bool:
    """A last record that was cut short must not pass for a note, so a note is words, set apart."""
    is_note = is_apart and len(texts) == 1 < width and re.search(r"[^\W\d]:? +\w", texts[0])
    return bool(is_note or re.fullmatch(TOTAL, texts[0], re.I))


def _spans(numbers: Sequence[int]) -> str:
    if len(numbers) == 1:
        return f"line {numbers[0]}"
    if numbers[-1] - numbers[0] == len(numbers) - 1:
        return f"lines {numbers[0]}-{numbers[-1]}"
    more = f" and {len(numbers) - 5:,} more" if len(numbers) > 5 else ""
    return f"lines {', '.join(map(str, numbers[:5]))}{more}"


def filled(cells: Sequence[str]) -> list[str]:
    return [text for cell in cells if (text := cell.strip(" \t\n\xa0\0\x1a\ufeff"))]


def _find_header(lines: Sequence[Line], source: object) -> Line:
    """`lines` has no blank ones. Taking a record for the header would lose it, and print its values
    as names, so doubt is an error."""
    sizes = [len(filled(cells)) for _, cells in lines]
    half = max(sizes) / 2
    could_be = (n for n, size in enumerate(sizes) if size > half and _could_name(lines[n:]))
    at = next(could_be, None)
    while at is not None and _heads_groups(lines[at:]):
        at += 1
    if at is None or any(size >= min(sizes[at], max(half, 3)) for size in sizes[:at]):
        raise EhrpowerError(
            f"Cannot tell which line of {source} has the column names. If there is none, add one. "
            "If there is, pass --skip-lines with the lines above it, as in --skip-lines 1-3."
        )
    if _holds_units(lines[at + 1 :]):
        number = lines[at + 1][0]
        raise EhrpowerError(
            f"Line {number} of {source} has words where the lines below have numbers, so it is not "
            f"a record. If it holds units, pass --skip-lines {number}. If it has the column names, "
            "skip the lines above it."
        )
    return lines[at]


def _could_name(lines: Sequence[Line]) -> bool:
    """Whether the first line has no numbers, but for years that head columns of other things."""
    names, below = lines[0][1], [cells for _, cells in lines[1:]]
    values = [text for text in filled(names) if _VALUE.fullmatch(text)]
    if not values:
        return True
    recurs = any(a == b != "" for cells in below for a, b in zip(names, cells, strict=False))
    return all(map(_YEAR.fullmatch, values)) and len(values) < len(filled(names)) and not recurs


def _is_words(cells: Sequence[str]) -> bool:
    return not any(_VALUE.fullmatch(text) or _MISSING.fullmatch(text) for text in filled(cells))


def _heads_groups(lines: Sequence[Line]) -> bool:
    """Whether the first line only stands over the second, which names more columns."""
    if len(lines) < 3:
        return False
    first, second, *rest = (cells for _, cells in lines)
    is_fuller = len(filled(second)) > len(filled(first))
    return is_fuller and _is_words(second) and not any(map(_is_words, rest[:3]))


def _holds_units(lines: Sequence[Line]) -> bool:
    if len(lines) < 3 or not _is_words(lines[0][1]):
        return False
    words = []
    for number, cell in enumerate(lines[0][1]):
        below = filled([cells[number] for _, cells in lines[1:21] if number < len(cells)])
        below = [text for text in below if not _MISSING.fullmatch(text)]
        if len(below) > 1 and all(map(_VALUE.fullmatch, below)):
            words += filled([cell])
    return len(words) > 1 or any(word[0] in "([" for word in words)
