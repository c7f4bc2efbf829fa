"""Finds, creates and migrates the `ehrpower` schema.

Each file in sql/results/migrations/ takes the format one version up. A released one never changes.
"""

from ehrpower.database.gateway import Database
from ehrpower.database.text import SQL_FOLDER, identifier
from ehrpower.errors import EhrpowerError

SCHEMA = "ehrpower"
MIGRATIONS = sorted(path.stem for path in (SQL_FOLDER / "results" / "migrations").glob("*.sql"))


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
    version = enter(database)
    if version == 0:
        catalog = database.catalog()
        database.run("results/create_schema", schema=identifier(catalog, SCHEMA))
        database.use(catalog, SCHEMA)
    for name in MIGRATIONS[version:]:
        database.run(f"results/migrations/{name}")
