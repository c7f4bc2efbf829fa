"""Opens and creates databases, with clear errors."""

import os
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import duckdb

from ehrpower.database.gateway import Connection, Database, safe_reason
from ehrpower.database.text import literal
from ehrpower.errors import EhrpowerError


def in_memory(threads: int | None = None) -> Database:
    """A private database that never touches the disk or the network."""
    database = Database(duckdb.connect(config={"temp_directory": ""}))
    database.run("database/settings")
    if threads:
        database.run("database/threads", threads=threads)
    return database


@contextmanager
def reading(path: Path) -> Iterator[Database]:
    _require_duckdb(path)
    with _connect(path, read_only=True) as connection:
        yield Database(connection)


@contextmanager
def writing(path: Path, for_results: bool = True) -> Iterator[Database]:
    """Open a file for writing, creating it if need be."""
    if not path.exists():
        _create(path)
    _require_duckdb(path)
    with _connect(path, read_only=False, for_results=for_results) as connection:
        yield Database(connection)


def location_of(path: Path) -> str:
    """Absolute, so that a name like "md:x" is only ever a file to DuckDB."""
    location = str(path.absolute())
    if location != location.encode(errors="replace").decode():
        raise EhrpowerError(f"DuckDB cannot open {path}, whose path is not UTF-8. Rename it.")
    return location


def _create(path: Path) -> None:
    if path.suffix.lower() in (".csv", ".gz", ".json", ".parquet", ".toml", ".tsv", ".xlsx"):
        raise EhrpowerError(f"{path} would be a DuckDB database. Name it {path.stem}.duckdb.")
    if not path.parent.is_dir():
        raise EhrpowerError(f"Cannot create {path}: there is no folder {path.parent}. Create it.")
    database = in_memory()
    with database.connection:
        try:
            database.run("database/create", path=literal(location_of(path)))
        except duckdb.Error as error:
            raise EhrpowerError(f"Cannot create {path}: {safe_reason(error)}") from None


def _require_duckdb(path: Path) -> None:
    """DuckDB itself would create a missing file, and fetch an extension to open a SQLite one."""
    try:
        if not path.is_file():
            what = "a folder" if path.is_dir() else "not there"
            raise EhrpowerError(
                f"The database {path} is {what}. Check the path, or make the file with "
                "`ehrpower load` or `ehrpower demo`."
            )
        with path.open("rb") as file:
            magic = file.read(12)[8:]
    except PermissionError:
        if os.name == "nt":  # Windows locks the bytes of an open database; connecting will tell.
            return
        raise EhrpowerError(f"Cannot read {path}: permission denied. Check its owner.") from None
    if magic != b"DUCK":
        raise EhrpowerError(
            f"{path} is not a DuckDB file. If it holds the records, load it first: "
            f"ehrpower load {shlex.quote(str(path))} --db extract.duckdb"
        )


def _connect(path: Path, read_only: bool, for_results: bool = False) -> Connection:
    location = location_of(path)
    try:
        try:
            connection = duckdb.connect(location, read_only=read_only)
        except duckdb.ConnectionException:
            if not read_only:
                raise
            connection = duckdb.connect(location)  # This process has it open for writing.
    except duckdb.ConnectionException:
        raise EhrpowerError(
            f"{path} is already open in this process with other settings. Close that connection, "
            "or pass it in place of the path."
        ) from None
    except duckdb.Error as error:
        raise EhrpowerError(_explain(path, for_results, error)) from None
    Database(connection).run("database/settings")
    return connection


def _explain(path: Path, for_results: bool, error: duckdb.Error) -> str:
    said = str(error).lower()
    elsewhere = " To store results in another file, name it with --results FILE." * for_results
    if "lock" in said.replace("block", "") or "another process" in said:
        return (
            f"{path} is in use by another program, and DuckDB allows one writer or many readers. "
            f"Close that program or wait for it to finish.{elsewhere}"
        )
    if "permission denied" in said or "read-only" in said:
        return f"Cannot write to {path}: it is read-only.{elsewhere}"
    reason = safe_reason(error) if isinstance(error, duckdb.IOException) else type(error).__name__
    return f"Cannot open {path}. It may be damaged, or need a newer duckdb package. {reason}"
