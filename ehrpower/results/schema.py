"""Finds, creates and migrates the `ehrpower` schema.

Each file in sql/results/migrations/ takes the format one version up. Once released, its
statements never change.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import polars as pl

from ehrpower.database.files import in_memory
from ehrpower.database.gateway import Database
from ehrpower.database.text import SQL_FOLDER, identifier
from ehrpower.errors import EhrpowerError

SCHEMA = "ehrpower"
MIGRATIONS = sorted(path.stem for path in (SQL_FOLDER / "results" / "migrations").glob("*.sql"))
_VIEWS = "estimates", "trial_designs", "trials", "answers"
_NEVER_READ = {"format", "assignments", "cells", "weights", *_VIEWS}


def enter(database: Database) -> int:
    """Make the results the current schema, and return their format version, or 0 for none.

    Statements then name tables plainly, since `ehrpower.runs` is ambiguous to DuckDB in a file
    that is itself called ehrpower.duckdb.
    """
    tables = set(database.frame("results/tables")["name"])
    if not tables:
        return 0
    if not {"format", "runs"} <= tables:
        raise EhrpowerError(
            f"The database has a schema {SCHEMA!r} that does not hold ehrpower's results. Rename "
            "it, or keep the results in another file with --results FILE."
        )
    database.use(database.catalog(), SCHEMA)
    version: int = database.frame("results/version").item()
    if version > len(MIGRATIONS):
        raise EhrpowerError(
            f"These results are in format {version}, and this release of ehrpower reads up to "
            f"format {len(MIGRATIONS)}. Upgrade ehrpower, or use another --results FILE."
        )
    return version


def enter_to_write(database: Database) -> None:
    """Like `enter`, bringing the format up to date. Call it in a transaction."""
    _migrate(database, enter(database), len(MIGRATIONS))


@contextmanager
def up_to_date(database: Database, run_id: int, version: int | None = None) -> Iterator[Database]:
    """A run of an older format is brought up to date in memory: reading never changes a file.
    Pass the `version` if the results are entered already."""
    if (version := version or enter(database)) == len(MIGRATIONS):
        yield database
        return
    copy = in_memory()
    with copy.connection:
        _migrate(copy, 0, version)
        for table in set(copy.frame("results/tables")["name"]) - _NEVER_READ:
            with copy.seeing(given_rows=read_table(database, run_id, table)):
                copy.run("results/copy", table=identifier(table))
        _migrate(copy, version, len(MIGRATIONS))
        yield copy


def read_table(database: Database, run_id: int, table: str) -> pl.DataFrame:
    return database.frame("results/read", table=identifier(table), run_id=run_id)


def _migrate(database: Database, version: int, wanted: int) -> None:
    if version == 0:
        catalog = database.catalog()
        database.run("results/create_schema", schema=identifier(catalog, SCHEMA))
        database.use(catalog, SCHEMA)
    for name in MIGRATIONS[version:wanted]:
        database.run(f"results/migrations/{name}")
