"""Reads delimited text into a table. Nothing that is in doubt is converted."""

import codecs
import csv
import gzip
import io
import re
import zlib
from collections.abc import Sequence
from pathlib import Path

import duckdb

from ehrpower.database.gateway import Database
from ehrpower.database.text import Sql, cast, identifier, listed, trimmed
from ehrpower.errors import EhrpowerError, nearest

DELIMITERS = ",\t;|"
HEADER_BYTES = 1 << 20
SAVE_AS = "Save it as UTF-8 CSV with one header line, or as Parquet."


def load_delimited(
    database: Database, source: Path, location: str, table: Sql, text: Sequence[str]
) -> list[str]:
    """The columns named in `text` stay text. Returns any warnings."""
    start, zipped = _start(source)
    names, delimiter = _header(source, start)
    folded = [name.casefold() for name in names]
    for name in text:
        if name.casefold() not in folded:
            raise EhrpowerError(f"--text: no column {name!r}. {nearest(name, names, 'columns')}")
    try:
        database.run(
            "load/csv_text",
            path=location,
            columns={f"c{number}": "VARCHAR" for number in range(len(names))},
            compression="gzip" if zipped else "none",
            delimiter=delimiter,
        )
    except (duckdb.InvalidInputException, duckdb.ConversionException) as error:
        raise EhrpowerError(f"Cannot load {source}: {_reason(error)}") from None

    columns, warnings = [], []
    for number, name in enumerate(names):
        column, type_name = identifier(f"c{number}"), "VARCHAR"
        if name.casefold() not in map(str.casefold, text):
            decided = database.frame("load/csv_type", column=column, delimiter=delimiter)
            type_name, merges = decided.row(0)
            if type_name == "DOUBLE" and merges:
                warnings.append(
                    f"{name!r} spells some numbers in two ways, like 1.1 and 1.10, which are now "
                    "equal. If they are different labels, load again with --replace and list the "
                    "column under --text."
                )
        columns.append(cast(column if type_name == "VARCHAR" else trimmed(column), type_name, name))
    database.run("load/csv_table", table=table, columns=listed(columns))
    return warnings


def _start(source: Path) -> tuple[bytes, bool]:
    """The start of the text, and whether it is gzipped."""
    with source.open("rb") as file:
        start = file.read(HEADER_BYTES)
    if not start.startswith(b"\x1f\x8b"):
        return start, False
    try:
        with gzip.open(source) as archive:
            start = archive.read(HEADER_BYTES)
            while archive.read(1 << 24):  # DuckDB would read a cut-off one without complaint.
                pass
    except (EOFError, gzip.BadGzipFile, zlib.error):
        raise EhrpowerError(f"{source} is cut short or damaged. Copy or export it again.") from None
    return start, True


def _header(source: Path, start: bytes) -> tuple[list[str], str]:
    """The column names and the delimiter."""
    if not start.strip():
        raise EhrpowerError(f"{source} is empty. Check the export that made it.")
    text = start.removeprefix(codecs.BOM_UTF8).decode(errors="replace")
    bare = re.split(r"[\r\n]", re.sub(r'"[^"]*"', "", text), maxsplit=1)[0]
    if "\0" in text or "\ufffd" in bare:
        raise EhrpowerError(f"{source} is not UTF-8 text or Parquet. {SAVE_AS}")
    delimiter = max(DELIMITERS, key=bare.count)
    try:
        row = next(csv.reader(io.StringIO(text, newline=""), delimiter=delimiter))
    except csv.Error:
        row = []
    # Taking a stay for the header would lose it, and print its values as names.
    if len(row) < 2 or sum(bool(re.fullmatch(r"\s*-?[\d.]+\s*", name)) for name in row) > 1:
        raise EhrpowerError(f"The first line of {source} is not a row of column names. {SAVE_AS}")
    names = [name.strip() or f"column{number}" for number, name in enumerate(row, 1)]
    first: dict[str, int] = {}
    for number, name in enumerate(names, 1):
        # By position, since in a file with no header the names are a patient's values.
        if first.setdefault(name.casefold(), number) != number:
            raise EhrpowerError(
                f"Columns {first[name.casefold()]} and {number} of {source} have the same name. "
                "Rename one, or add the header line if it is missing."
            )
    return names, delimiter


def _reason(error: duckdb.Error) -> str:
    """DuckDB's own message quotes the offending line, which is a patient's record."""
    line = re.search(r"Error on Line: (\d+)", str(error))
    where = f"line {line[1]}" if line else "some line"
    if re.search(r"Invalid unicode|not utf-8", str(error), re.I):
        return f"{where} is not UTF-8. {SAVE_AS}"
    return (
        f"{where} does not have the header's number of columns, has a stray quote, or ends "
        "differently from the others. Mend it, and remove any title or footer lines."
    )
