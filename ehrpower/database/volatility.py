"""The part of a user's expression that chance or the clock decides, such as random() or now()."""

from collections.abc import Container
from functools import cache

from ehrpower.database.files import in_memory
from ehrpower.database.gateway import Database

# DuckDB's catalog cannot pick these out: it marks year() and + alike, as they heed the time zone.
_CLOCK_CALLS = (
    *("now", "today", "transaction_timestamp", "txid_current", "current_date"),
    *("current_localtime", "current_localtimestamp", "get_current_time", "get_current_timestamp"),
)
_CLOCK_NAMES = ("current_date", "current_time", "current_timestamp", "localtime", "localtimestamp")
# It is volatile only so that it is not evaluated early.
_STEADY = ("error",)

_Functions = dict[str, tuple[bool, list[str]]]


def varying_part(
    database: Database, text: str, columns: Container[str], followed: set[str] | None = None
) -> str | None:
    """As a user would write it. `columns` are in lower case, and win over a keyword."""
    followed = followed or {*_STEADY}
    for kind, name, arguments in database.frame("database/expression_parts", text=text).rows():
        if kind == "sample":
            return "a sample"
        if kind == "name" and name in _CLOCK_NAMES and name not in columns:
            return str(name)
        if (name, arguments) == ("age", 1):
            return "age() with one date"
        if kind == "call" and name not in followed:
            followed.add(name)
            known = _built_in() if name in _built_in() else _functions(database)
            is_volatile, macros = known.get(name, (False, []))
            inner = (varying_part(database, sql, columns, followed) for sql in macros)
            if is_volatile or name in _CLOCK_CALLS or any(inner):
                return f"{name}()"
    return None


def _functions(database: Database) -> _Functions:
    rows = database.frame("database/functions").rows()
    return {name: (is_volatile, macros) for name, is_volatile, macros in rows}


@cache
def _built_in() -> _Functions:
    """Listing them takes about as long as reading a small extract."""
    database = in_memory(threads=1)
    with database.connection:
        return _functions(database)
