"""Loads a CSV, gzipped CSV or Parquet file into a DuckDB table."""

import glob
import gzip
import re
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import duckdb

from ehrpower.database.files import writing
from ehrpower.database.gateway import Database
from ehrpower.database.text import Sql, identifier
from ehrpower.errors import EhrpowerError

_DELIMITERS = ",\t;|"
_SAVE_AS = "Save it as UTF-8 CSV with one header line, or as Parquet."


@dataclass(frozen=True)
class Loaded:
    records: int
    types: dict[str, str]


def load_file(source: Path, path: Path, table: str, replace: bool) -> Loaded:
    """All or nothing: after an error, the database is as it was, or still not there."""
    if not source.is_file():
        raise EhrpowerError(f"There is no file {source}. Check the path.")
    if not table.strip():
        raise EhrpowerError("--table is empty. Give the new table a name.")
    statement, arguments = _reader(source)
    is_new = not path.exists()
    try:
        with writing(path) as database, database.transaction():
            target = _target(database, table, replace)
            location = glob.escape(str(source.absolute()))  # DuckDB would expand * and [].
            database.run(statement, table=target, path=location, **arguments)
            records = database.frame("extract/count", table=target).item()
            if records == 0:
                raise EhrpowerError(f"{source} holds no records. Check the export that made it.")
            columns = database.frame("extract/describe", table=target, columns=Sql("*"))
            return Loaded(records, dict(columns.rows()))
    except BaseException as error:
        if is_new:
            path.unlink(missing_ok=True)
        if isinstance(error, duckdb.Error):
            raise EhrpowerError(f"Cannot load {source}: {_reason(error)}") from None
        raise


def _target(database: Database, table: str, replace: bool) -> Sql:
    tables = database.frame("database/tables").filter("on_path")["name"]
    if not replace and table.casefold() in map(str.casefold, tables):
        raise EhrpowerError(
            f"The table {table!r} exists already. Pass --replace to replace it, or name another "
            "with --table."
        )
    return identifier(table)


def _reader(source: Path) -> tuple[str, dict[str, Any]]:
    """The statement that reads the file, going by its content and not its name."""
    with source.open("rb") as file:
        start = file.read(1 << 16)
    if start.startswith(b"PAR1"):
        return "load/parquet", {}
    zipped = start.startswith(b"\x1f\x8b")
    if zipped:
        start = _checked_gzip(source)
    if not start.strip():
        raise EhrpowerError(f"{source} is empty. Check the export that made it.")
    if b"\0" in start:
        raise EhrpowerError(f"{source} is not UTF-8 text or Parquet. {_SAVE_AS}")
    header = re.split(rb"[\r\n]", re.sub(rb'"[^"]*"', b"", start), maxsplit=1)[0]
    delimiter = max(_DELIMITERS, key=lambda mark: header.count(mark.encode()))
    if delimiter.encode() not in header:
        raise EhrpowerError(f"The first line of {source} is not a row of column names. {_SAVE_AS}")
    return "load/csv", {"delimiter": delimiter, "compression": "gzip" if zipped else "none"}


def _checked_gzip(source: Path) -> bytes:
    """The start of the text. DuckDB reads a cut-off archive without complaint, so read it all."""
    try:
        with gzip.open(source) as file:
            start = file.read(1 << 16)
            while file.read(1 << 24):
                pass
    except (EOFError, gzip.BadGzipFile, zlib.error):
        raise EhrpowerError(f"{source} is cut short or damaged. Copy or export it again.") from None
    return start


def _reason(error: duckdb.Error) -> str:
    """DuckDB's own message quotes the offending line, which is a patient's record."""
    said = str(error)
    line = re.search(r"Error on Line: (\d+)", said)
    where = f"line {line[1]}" if line else "some line"
    if re.search(r"Invalid unicode|not utf-8", said, re.I):
        return f"{where} is not UTF-8. {_SAVE_AS}"
    if line or "sniffing" in said:
        return (
            f"{where} does not have the header's number of columns, or has an unclosed quote. "
            "Mend it, and remove any title or footer lines."
        )
    if isinstance(error, duckdb.CatalogException):
        return "a view has that name. Name another table with --table."
    if isinstance(error, duckdb.IOException | duckdb.TransactionException | duckdb.FatalException):
        return f"{said.splitlines()[0]} Check the disk's free space."
    return f"it is damaged, or not CSV or Parquet. {_SAVE_AS}"
