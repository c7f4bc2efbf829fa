"""Delimited text, in any encoding. DuckDB reads a large plain file, and Python any other."""

import codecs
import csv
import gzip
import io
import re
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, islice, pairwise
from pathlib import Path
from statistics import multimode
from typing import IO, Any, cast

from ehrpower.database.text import Sql, listed, literal
from ehrpower.errors import EhrpowerError, damaged
from ehrpower.sources.files.grid import HEAD_LINES, ODD_CELL, Grid, Line, filled, stage_grids
from ehrpower.sources.options import Options
from ehrpower.sources.staged_view import Staged, Workspace, exact_path, key

# In order of preference, as commas turn up inside the others' values.
DELIMITERS = "\t;|,"
# Smaller files are read line by line in a moment.
PLAIN_BYTES = 1 << 20
MAX_CELL = 1 << 24

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# Bytes that are not UTF-8, as the decoder leaves them.
_STRAY = re.compile("[\udc80-\udcff]+")
# Western words have few accented letters in a row. Other scripts have nothing else.
_OTHER_SCRIPT = re.compile(r"[^\0-\x7f]{4}")
_BLOCK = 1 << 20
_EXAMPLES = "such as cp1250 (Central European), cp1251 (Cyrillic), gbk, cp932 or cp949"


def stage_plain(work: Workspace, path: Path) -> Staged | None:
    """None, unless the file starts plainly. Reading the view fails if it does not go on so."""
    text = Delimited(path, work.options)
    # DuckDB stops at a quoted line break, but for one in an unended last record.
    if not text.looks_plain or b'"' in _unended_line(path):
        return None
    grid = text.grid
    keys = [key(number) for number in range(len(grid.names))]
    named = [number for number in range(len(keys)) if number not in grid.unnamed]
    work.database.run(
        "load/csv_view",
        path=exact_path(path),
        columns=Sql("{" + ", ".join(f"{name}: 'VARCHAR'" for name in [*keys, "spare"]) + "}"),
        last=keys[-1],
        compression=literal("gzip" if _is_gzipped(path) else "none"),
        delimiter=literal(text.delimiter),
        first=keys[named[0]],
        later=listed(keys[min(named[0] + 1, named[-1]) :]),
        odd=literal(ODD_CELL),
        header=Sql(f"{keys[named[-1]]} = {literal(grid.header[named[-1]])}"),
    )
    untyped = set(range(len(keys)))
    return Staged(grid.names, untyped, usual_decimal=text.usual_decimal, unnamed=grid.unnamed)


def stage_delimited(work: Workspace, paths: Sequence[Path]) -> Staged:
    decimals, warnings = set(), []

    def grids() -> Iterator[Grid]:
        for path in paths:
            text = Delimited(path, work.options)
            yield text.grid
            decimals.add(text.usual_decimal)
            warnings.extend(text.file.warnings + text.warnings)

    staged = stage_grids(work, grids())
    staged.usual_decimal = decimals.pop() if len(decimals) == 1 else None
    staged.warnings += warnings
    return staged


class Delimited:
    """A file's delimiter or fixed widths, and its rows as a `grid`."""

    def __init__(self, path: Path, options: Options) -> None:
        self.file, self._options = TextFile(path, options.encoding), options
        self._head = list(islice(self._lines(), HEAD_LINES))
        declared = re.fullmatch(r'"?sep=(.)"?\n', "".join(self._head[:1]))
        self.delimiter = _given(options.delimiter) or (
            declared[1] if declared else _detected(self._head)
        )
        # Semicolons come from places that write 1.234 for a thousand, and from others.
        self.usual_decimal = None if self.delimiter == ";" else "point"
        self.warnings: list[str] = []
        self._spans = [] if options.delimiter else _ruled_spans(self._head)
        self.grid = Grid(self._cut() if self._spans else self._rows(bool(declared)), path)

    @property
    def looks_plain(self) -> bool:
        return (
            self.file.path.stat().st_size > PLAIN_BYTES
            and self.file.encoding == "utf-8-sig"
            and self.delimiter in DELIMITERS
            and self.grid.line == 1 < len(self.grid.names)
            and not (self._options.skip_lines or self.file.warnings or self._spans)
            and not any(f'{self.delimiter} "' in line for line in self._head)
        )

    def _lines(self) -> Iterator[str]:
        if not self._options.skip_lines:
            return self.file.lines()
        numbered = enumerate(self.file.lines(), 1)
        return ("\n" if self._options.skips(number) else line for number, line in numbered)

    def _rows(self, skips_first: bool) -> Iterator[Line]:
        lines = chain(["\n"], islice(self._lines(), 1, None)) if skips_first else self._lines()
        reader, start = _reader(lines, self.delimiter, strict=True), 1
        try:
            for cells in reader:
                if not (self._options.skip_lines and self._options.skips(start)):
                    yield start, cells
                if reader.line_num > start and not self.warnings:
                    self._watch_quotes(start, reader.line_num, cells)
                start = reader.line_num + 1
        except csv.Error:
            raise EhrpowerError(
                f"Line {start:,} of {self.file.path} opens a quote that is not closed where its "
                f"value ends. Mend it, or if it is not a record, pass --skip-lines {start}."
            ) from None

    def _watch_quotes(self, start: int, end: int, cells: list[str]) -> None:
        hidden = sum(cell.count(self.delimiter) for cell in cells if "\n" in cell)
        if hidden >= (end - start) * (len(cells) - 1):
            self.warnings.append(
                f"Lines {start:,}-{end:,} of {self.file.path} were read as one record, as a quote "
                "joins them. If each is a record, take the stray quotes out and load again."
            )

    def _cut(self) -> Iterator[Line]:
        """Columns of fixed widths. A line that runs over the gaps between them stays whole."""
        for number, line in enumerate(self._lines(), 1):
            is_cut = _fits(line, self._spans) and not re.match(ODD_CELL, line)
            yield number, [line[span].strip() for span in self._spans] if is_cut else [line]


def _reader(lines: Iterable[str], delimiter: str, strict: bool) -> Any:
    csv.field_size_limit(max(csv.field_size_limit(), MAX_CELL))
    padding = re.compile(rf'" +(?={re.escape(delimiter)}|$)')
    unpadded = (padding.sub('"', line) if '" ' in line else line for line in lines)
    return csv.reader(unpadded, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _ruled_spans(lines: Sequence[str]) -> list[slice]:
    """The columns that sqlcmd, SSMS or SQL*Plus marks with dashes under the header."""
    for number, ruling in enumerate(lines[:10]):
        if re.fullmatch(r"-+( +-+)+ *\n", ruling):
            starts = [run.start() for run in re.finditer("-+", ruling)]
            spans = [slice(*each) for each in pairwise([*starts, None])]
            rows = [line for line in lines[number:] if not re.match(ODD_CELL, line)]
            return spans * all(_fits(row, spans) and row[starts[1] :].strip() for row in rows)
    return []


def _fits(line: str, spans: Sequence[slice]) -> bool:
    return not any(line[span.start - 1 : span.start].strip() for span in spans[1:])


def _given(delimiter: str | None) -> str | None:
    delimiter = {"tab": "\t", r"\t": "\t", "space": " "}.get(delimiter or "", delimiter)
    if delimiter and (len(delimiter) > 1 or delimiter in '"\r\n'):
        raise EhrpowerError(
            f"--delimiter cannot be {delimiter!r}. Give one character, or tab, or space."
        )
    return delimiter


def _detected(lines: Sequence[str]) -> str:
    """The one that splits most lines alike from the highest: only it fits the header too."""

    def widths(delimiter: str) -> list[int]:
        return [len(cells) for cells in _reader(lines, delimiter, strict=False) if filled(cells)]

    scores = {}
    for delimiter in DELIMITERS:
        found = widths(delimiter)
        if usual := max(multimode(width for width in found if width > 1), default=0):
            starts = (n for n, pair in enumerate(pairwise([*found, usual])) if {*pair} == {usual})
            share = min(found.count(usual) / len(found), 0.5)
            scores[delimiter] = share, -next(starts, len(found))
    best, spaced = max(scores, key=scores.__getitem__, default=","), widths(" ") or [1]
    is_even = len({*spaced[1:]}) < 2 and spaced[-1] - spaced[0] in (0, 1)  # R names one fewer.
    is_spaced = is_even and spaced[0] > 1 and widths(best)[0] == 1
    return " " if is_spaced else best


def _is_gzipped(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"\x1f\x8b"


@contextmanager
def _opened(path: Path) -> Iterator[IO[bytes]]:
    try:
        with gzip.open(path) if _is_gzipped(path) else path.open("rb") as file:
            yield cast(IO[bytes], file)
    except (EOFError, gzip.BadGzipFile, zlib.error):
        raise damaged(path) from None


def _unended_line(path: Path) -> bytes:
    """What follows the last line feed. Getting there also refuses a cut-off gzip file, which DuckDB
    would read without complaint."""
    with _opened(path) as file:
        if not _is_gzipped(path):
            file.seek(max(path.stat().st_size - _BLOCK, 0))
        tail = b""
        while block := file.read(_BLOCK):
            tail = (tail + block).rpartition(b"\n")[2][-_BLOCK:]
    return tail


class TextFile:
    """UTF-8, unless the file or the user says otherwise. Stray bytes are taken as Windows-1252."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        self.path, self._given = path, encoding
        self.warnings: list[str] = []
        with _opened(path) as file:
            start = file.read(4096)
        self.encoding = _marked(start) or (_known(encoding) if encoding else "utf-8-sig")
        if self.encoding == "utf-8-sig" and re.match(rb"[^\n\r]*[\0-\x08]", start):
            raise EhrpowerError(
                f"{path} is not delimited text, Parquet, xlsx, SAS or Stata. Save it as CSV."
            )

    def lines(self) -> Iterator[str]:
        """Each ends in a line feed, whatever the file has."""
        errors = "surrogateescape" if self.encoding == "utf-8-sig" and not self._given else "strict"
        with _opened(self.path) as file, io.TextIOWrapper(file, self.encoding, errors) as text:
            try:
                for number, line in enumerate(text, 1):
                    is_whole = line.isascii() or not _STRAY.search(line)
                    yield line if is_whole else self._western(line, number)
            except UnicodeError:
                raise EhrpowerError(
                    f"{self.path} is not {self.encoding.removesuffix('-sig')} throughout, or is "
                    f"cut short. Name its encoding with --encoding, {_EXAMPLES}."
                ) from None

    def _western(self, line: str, number: int) -> str:
        start = f"Line {number:,} of {self.path} is not UTF-8"
        mended = _STRAY.sub(lambda run: _as_cp1252(run[0]), line)
        if "\ufffd" in mended or _OTHER_SCRIPT.search(_as_cp1252(line)):
            raise EhrpowerError(f"{start}. Name its code page with --encoding, {_EXAMPLES}.")
        self.warnings[:] = self.warnings or [
            f"{start}, so it was read as cp1252, the Western Windows code page. If accents look "
            "wrong, load again with --replace and --encoding."
        ]
        return mended


def _as_cp1252(text: str) -> str:
    return text.encode(errors="surrogateescape").decode("cp1252", "replace")


def _marked(start: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows in the zero half of every Latin letter.
    for encoding, halves in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if halves.count(0) > max(len(halves) / 2, 0.9 * start.count(0)):
            return encoding
    return None


def _known(encoding: str) -> str:
    try:
        b"a".decode(encoding, "ignore")
    except LookupError:
        raise EhrpowerError(
            f"--encoding cannot be {encoding!r}. Give utf-8, cp1252 or another name, {_EXAMPLES}."
        ) from None
    name = codecs.lookup(encoding).name
    return "utf-8-sig" if name == "utf-8" else name
