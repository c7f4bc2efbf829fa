"""A connection to a warehouse. No error that leaves here holds a password or a record."""

import logging
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from ehrpower.errors import EhrpowerError
from ehrpower.sources.warehouse import urls

# The start of a URL -> the extra that installs its usual driver, and that driver.
DRIVERS = {
    "postgresql": ("postgres", "psycopg"),
    "mssql": ("mssql", "pyodbc"),
    "oracle": ("oracle", "oracledb"),
    "snowflake": ("snowflake", "snowflake"),
}
CONNECT_SECONDS = 20
# SQLSTATE classes that are about the connection, the rights or the statement, and not a value.
_SAFE_STATES = ("08", "0A", "25", "28", "3D", "3F", "40", "42", "53", "55", "57", "HYT", "IM")
# What a driver's message says -> the cause and the cure, in words that quote no value.
_KNOWN = {
    r"(date|timestamp) too (large|small)": "a date is infinite, or outside the years 1 to 9999. "
    "Make such dates null in a --query, as in nullif(discharged, 'infinity').",
    "^file is not a database": "the file is not a SQLite database. Check its name.",
    "^unable to open database file": "the file cannot be opened. Check its folder and rights.",
    r"^duplicate key .*\"(ehrpower_runs_pkey|pg_type_typname)": "another copy was being made at "
    "the same time. This one changed nothing, so run the command again.",
}

# Drivers log what they ignore while cleaning up, which would reach standard error.
logging.getLogger("psycopg").addHandler(logging.NullHandler())
logging.getLogger("sqlalchemy").addHandler(logging.NullHandler())


@contextmanager
def connected(source: str | Path, writes: bool = False) -> Iterator[sa.Connection]:
    """To a URL or a SQLite file. Its one transaction is committed if it `writes`, and ends well."""
    address = urls.revealed(str(source))
    url = (
        sa.URL.create("sqlite", database=address) if isinstance(source, Path) else _parsed(address)
    )
    engine, doing = _engine(url, writes), "connect to"
    driver = engine.dialect.loaded_dbapi
    try:
        with warnings.catch_warnings(), engine.connect() as connection:
            warnings.simplefilter("ignore", sa.exc.SAWarning)
            doing = "write to" if writes else "read from"
            if not writes and engine.dialect.name == "postgresql":
                connection.execution_options(postgresql_readonly=True)
            with connection.begin() as transaction:
                yield connection
                if not writes:
                    transaction.rollback()
    except (sa.exc.SQLAlchemyError, driver.Error, TypeError) as error:
        if isinstance(error, TypeError) and doing != "connect to":  # Else an unknown URL option.
            raise
        reason = urls.without_passwords(_reason(error, doing), address)
        raise EhrpowerError(f"Cannot {doing} {urls.masked(address)}: {reason}") from None
    finally:
        engine.dispose()


def _parsed(address: str) -> sa.URL:
    try:
        url = sa.make_url(re.sub(r"^postgres(?=[:+])", "postgresql", address))
    except (sa.exc.ArgumentError, ValueError):
        url = None
    # An @ in the password would put the rest of it in the host's name, and on the network.
    is_split = url and url.password and "@" in f"{url.host}{url.database}"
    if url is None or is_split or re.search(r"\?\w+=", f"{url.username}{url.password}"):
        raise EhrpowerError(
            f"That is not a database URL like {urls.EXAMPLE} or sqlite:///file.db. In a password, "
            f"write @ as %40, or leave the password out and set {urls.PASSWORD_VARIABLE}."
        )
    if url.drivername in DRIVERS:
        url = url.set(drivername=f"{url.drivername}+{DRIVERS[url.drivername][1]}")
    has_user = url.username or url.get_backend_name() == "postgresql"  # It knows PGUSER.
    if has_user and not url.password and os.environ.get(urls.PASSWORD_VARIABLE):
        url = url.set(password=os.environ[urls.PASSWORD_VARIABLE])
    if url.drivername == "postgresql+psycopg" and "connect_timeout" not in url.query:
        url = url.update_query_dict({"connect_timeout": str(CONNECT_SECONDS)})
    return url


def _engine(url: sa.URL, writes: bool) -> sa.Engine:
    backend = url.get_backend_name()
    if backend == "sqlite" and not (url.database and (writes or Path(url.database).is_file())):
        raise EhrpowerError(
            f"There is no SQLite file {url.database or 'in that URL'}. Write sqlite:///relative.db "
            "or sqlite:////absolute/path.db."
        )
    try:
        engine = sa.create_engine(url, poolclass=sa.NullPool, hide_parameters=True)
    except (ImportError, sa.exc.NoSuchModuleError) as error:
        raise EhrpowerError(_missing_driver(url, error)) from None
    except (sa.exc.ArgumentError, ValueError):
        raise EhrpowerError(f"That is not a valid {backend} URL. Check its options.") from None
    if engine.dialect.is_async:
        raise EhrpowerError(f"{url.drivername} is asynchronous. Start the URL with {backend}://.")
    if backend == "sqlite":
        # Python's driver would leave CREATE TABLE outside the transaction.
        start = ["BEGIN IMMEDIATE"] if writes else ["PRAGMA query_only = ON", "BEGIN"]
        sa.event.listen(engine, "begin", lambda begun: [*map(begun.exec_driver_sql, start)])
    return engine


def _missing_driver(url: sa.URL, error: Exception) -> str:
    backend, _, driver = url.drivername.partition("+")
    if backend not in DRIVERS:
        return (
            f"No driver is installed for {url.drivername}:// URLs. Install its SQLAlchemy dialect "
            f"and driver, or use one of: sqlite, {', '.join(DRIVERS)}."
        )
    extra, usual = DRIVERS[backend]
    other = "" if driver == usual else f" Then start the URL with {backend}://."
    library = " It also needs its system library." if "shared object" in str(error) else ""
    return (
        f"The driver for {url.drivername} is not installed. Install the {extra} extra: "
        f'pip install "ehrpower[{extra}]".{other}{library}'
    )


def _reason(error: Any, doing: str) -> str:
    cause = getattr(error, "orig", None) or error
    said = " ".join(str(cause).strip().split("\n")[0].split()).rstrip(".")
    if known := [words for pattern, words in _KNOWN.items() if re.search(pattern, said)]:
        return known[0]
    if doing == "connect to":
        return f"{said}. Check the URL, and its password or {urls.PASSWORD_VARIABLE}."
    state = getattr(cause, "sqlstate", None) or getattr(cause, "pgcode", None)
    state = state or next(iter(re.findall(r"^\('(\w{5})',", said)), None)  # As ODBC gives it.
    if getattr(error, "connection_invalidated", False) or str(state).startswith(("08", "57P")):
        return "the connection was lost. Nothing was changed, so run the command again."
    kind = type(cause).__name__
    is_safe = kind in ("OperationalError", "ProgrammingError", "InterfaceError", "Warning")
    if state.startswith(_SAFE_STATES) if state else is_safe and not re.search("decode|JSON", said):
        return f"{said}. Nothing was changed."
    code = state or next(iter(re.findall(r"^[A-Z]{3}-\d+", said)), None)  # As Oracle gives it.
    return (
        f"{kind}{f' ({code})' if code else ''}. Its message is not shown, as it may quote a "
        "record. Nothing was changed. Try the statement in the warehouse's own client."
    )
