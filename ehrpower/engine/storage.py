"""Where a run's records come from, and where its results go."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import duckdb
import polars as pl

from ehrpower.database.files import in_memory, reading, writing
from ehrpower.database.gateway import Connection, Database, safe_reason
from ehrpower.errors import EhrpowerError
from ehrpower.extract.table import DEFAULT_TABLE


@dataclass(frozen=True)
class Storage:
    data: Any
    """A path, a DuckDB connection, or a Polars or pandas frame."""
    results_path: Path | None = None

    @contextmanager
    def extract(self) -> Iterator[Database]:
        """A file is opened read-only, so nothing that a study says can change it."""
        if isinstance(self.data, str | os.PathLike):
            with reading(Path(self.data)) as database:
                yield database
        elif isinstance(self.data, Connection):
            yield Database(self.data)
        else:
            database = in_memory()
            with database.connection, database.seeing(**{DEFAULT_TABLE: _as_frame(self.data)}):
                yield database

    @contextmanager
    def results(self) -> Iterator[Database]:
        try:
            if self.results_path or isinstance(self.data, str | os.PathLike):
                with writing(self.results_path or Path(self.data)) as database:
                    yield database
            elif isinstance(self.data, Connection):
                with _beside(self.data) as connection:
                    yield Database(connection)
            else:
                with in_memory().connection as connection:
                    yield Database(connection)
        except (duckdb.IOException, duckdb.TransactionException, duckdb.FatalException) as error:
            reason = " ".join(str(error).split())
            raise EhrpowerError(
                f"Cannot store the results: {reason} Earlier batches are kept. Check the disk's "
                "free space, or pass --results FILE."
            ) from None
        except duckdb.OutOfMemoryException as error:
            raise EhrpowerError(
                f"Out of memory. Lower --jobs or --batch-size. {safe_reason(error)}"
            ) from None


def _beside(connection: Connection) -> Connection:
    """A second connection to the same database, so that the caller's transaction is left alone."""
    catalog, read_only = Database(connection).frame("database/current").row(0)
    if read_only:
        raise EhrpowerError(
            "The connection is read-only, so the results cannot be stored in it. Pass "
            'results="results.duckdb".'
        )
    cursor = connection.cursor()
    Database(cursor).use(catalog, "main")
    return cursor


def _as_frame(data: Any) -> Any:
    if isinstance(data, pl.LazyFrame):
        return data.collect()
    kinds = {(kind.__module__.split(".")[0], kind.__name__) for kind in type(data).__mro__}
    if kinds & {("polars", "DataFrame"), ("pandas", "DataFrame")}:
        return data
    raise EhrpowerError(
        f"The data cannot be a {type(data).__name__}. Pass the path of a DuckDB file, a DuckDB "
        "connection, or a Polars or pandas frame."
    )
