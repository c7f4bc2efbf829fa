"""DuckDB files, opened or created with errors that name the cause and the cure."""

import os
import shlex
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from uuid import uuid4

import duckdb

from ehrpower.database.gateway import Connection, Database, safe_reason
from ehrpower.database.text import literal
from ehrpower.errors import EhrpowerError

# Room for the blocks that DuckDB has in use.
_KEPT_BLOCKS = 4_000_000


class WritableFile(Database):
    """A file that ehrpower opened itself, so its settings are no caller's."""

    _limit: str | None = None

    def shed_cache(self) -> None:
        """DuckDB keeps a copy of every block that it writes, until it reaches its memory limit. A
        lasting low limit would also refuse a large batch."""
        limit, needed = self.frame("database/memory").row(0)
        self._limit = self._limit or limit  # Each reading rounds it down.
        try:
            with suppress(duckdb.OutOfMemoryException):
                self.run("database/memory_limit", size=f"{needed + _KEPT_BLOCKS}B")
        finally:
            self.run("database/memory_limit", size=self._limit)


def in_memory(threads: int | None = None) -> Database:
    """A private database that never touches the disk or the network."""
    database = Database(duckdb.connect(config={"temp_directory": ""}))
    _set_up(database)
    if threads:
        database.run("database/threads", threads=threads)
    return database


@contextmanager
def reading(path: Path) -> Iterator[Database]:
    with _connect(path, read_only=True) as connection:
        yield Database(connection)


@contextmanager
def writing(path: Path, for_results: bool = True) -> Iterator[Database]:
    """Open a file for writing, creating it if need be."""
    if not path.exists():
        _create(path)
    with _connect(path, read_only=False, for_results=for_results) as connection:
        database = WritableFile(connection)
        if for_results:
            database.run("database/no_vacuum")
        yield database


def log_warnings(path: Path) -> list[str]:
    """For a file that was just closed. DuckDB says nothing if it could not merge its log."""
    log = Path(f"{path}.wal")
    return [
        f"Some results are still in {log}, perhaps as the disk is full. They are safe there, but "
        f"keep that file with {path.name}: the next run merges them."
    ] * log.exists()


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
    # It appears only when whole, or a kill or a full disk could leave a file that never opens.
    target = Path(os.path.realpath(location_of(path)))
    partial = target.with_name(f".ehrpower-{uuid4().hex}.partial")
    database = in_memory()
    try:
        with database.connection:
            database.run("database/create", path=literal(location_of(partial)))
        if not target.exists():  # Another process may have been quicker.
            for name in {path, target}:  # A deleted database's log would be replayed into this one.
                Path(f"{name}.wal").unlink(missing_ok=True)
            _move_unless_taken(partial, target)
    except duckdb.Error as error:
        reason = safe_reason(error).replace(str(partial), str(path)).rstrip(".")
        raise EhrpowerError(
            f"Cannot create {path}: {reason}. Check the folder's permissions and free space."
        ) from None
    finally:
        with suppress(OSError):
            partial.unlink()


def _move_unless_taken(source: Path, target: Path) -> None:
    try:
        os.link(source, target)
    except FileExistsError:
        pass
    except OSError:  # Some file systems have no links.
        source.rename(target)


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
    _require_duckdb(path)
    try:
        connection = duckdb.connect(location_of(path), read_only=read_only)
    except duckdb.ConnectionException:
        if read_only:  # This process may have it open for writing.
            return _connect(path, read_only=False)
        raise EhrpowerError(
            f"{path} is already open in this process with other settings. Close that connection, "
            "or pass it in place of the path."
        ) from None
    except duckdb.Error as error:
        raise EhrpowerError(_explain(path, for_results, error)) from None
    _set_up(Database(connection))
    return connection


def _set_up(database: Database) -> None:
    database.run("database/settings")
    # In Jupyter without ipywidgets, the bar is off already and DuckDB refuses to be told so.
    with suppress(duckdb.InvalidInputException):
        database.run("database/no_progress_bar")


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
