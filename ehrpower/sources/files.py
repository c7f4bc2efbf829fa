"""Loads a CSV, gzipped CSV or Parquet file into a DuckDB table."""

import glob
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import duckdb

from ehrpower.database.files import location_of, writing
from ehrpower.database.gateway import Database
from ehrpower.database.text import Sql, identifier
from ehrpower.errors import EhrpowerError
from ehrpower.sources.delimited import SAVE_AS, load_delimited


@dataclass(frozen=True)
class Loaded:
    records: int
    types: dict[str, str]
    warnings: list[str]


def load_file(
    source: Path, path: Path, table: str, replace: bool, text: Sequence[str] = ()
) -> Loaded:
    """All or nothing: after an error, the database is as it was, or still not there."""
    if not source.is_file():
        raise EhrpowerError(f"There is no file {source}. Check the path.")
    if not table.strip():
        raise EhrpowerError("--table is empty. Give the new table a name.")
    is_new = not path.exists()
    try:
        with writing(path) as database, database.transaction():
            target = _target(database, table, replace)
            warnings = _read(database, source, target, text)
            records = database.frame("extract/count", table=target).item()
            if records == 0:
                raise EhrpowerError(f"{source} holds no records. Check the export that made it.")
            columns = database.frame("extract/describe", table=target, columns=Sql("*"))
            return Loaded(records, dict(columns.rows()), warnings)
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
    return identifier(database.catalog(), "main", table)


def _read(database: Database, source: Path, target: Sql, text: Sequence[str]) -> list[str]:
    """Goes by the file's content, and not its name."""
    location = glob.escape(location_of(source))  # DuckDB would expand * and [].
    with source.open("rb") as file:
        if file.read(4) != b"PAR1":
            return load_delimited(database, source, location, target, text)
    if text:
        raise EhrpowerError("--text is for CSV. A Parquet file's columns keep their own types.")
    database.run("load/parquet", table=target, path=location)
    return []


def _reason(error: duckdb.Error) -> str:
    """Only a message about the disk is sure to quote no record."""
    if isinstance(error, duckdb.CatalogException):
        return "a view has that name. Name another table with --table."
    if isinstance(error, duckdb.IOException | duckdb.TransactionException | duckdb.FatalException):
        return f"{str(error).splitlines()[0]} Check the disk's free space."
    if isinstance(error, duckdb.OutOfMemoryException):
        return "it does not fit in memory. Export only the columns that the study needs."
    return f"it is damaged, or not CSV or Parquet. {SAVE_AS}"
