"""SQL text: the statement files, and the only ways for users' words to get into them."""

import re
from collections.abc import Iterable
from functools import cache, lru_cache
from pathlib import Path

import duckdb

_PACKAGE = Path(__file__).parents[1]
# A wheel carries sql/ inside the package; a checkout has it alongside.
SQL_FOLDER = _PACKAGE / "sql" if (_PACKAGE / "sql").is_dir() else _PACKAGE.parent / "sql"


class Sql(str):
    """Text that is safe to put in a statement's {placeholder}."""


def identifier(*parts: str) -> Sql:
    return Sql(".".join('"' + part.replace('"', '""') + '"' for part in parts))


def literal(text: str) -> Sql:
    """For the few statements that take no bound values."""
    return Sql("'" + text.replace("'", "''") + "'")


def listed(items: Iterable[Sql]) -> Sql:
    return Sql(", ".join(items))


def cast(value: Sql, type_name: str, alias: str) -> Sql:
    return Sql(f"CAST({value} AS {type_name}) AS {identifier(alias)}")


def bytewise_text(value: Sql, alias: str) -> Sql:
    """Under a column's own collation, which of two equal spellings came out of a GROUP BY would
    depend on the row order."""
    return Sql(f'CAST({value} AS VARCHAR) COLLATE "binary" AS {identifier(alias)}')


def expression(text: str) -> Sql | None:
    """The text in brackets, or None unless it is exactly one SQL expression."""
    enclosed = Sql(f"({text}\n)")  # The line break ends a trailing comment.
    try:
        # Parsing both with and without brackets proves that the text cannot close ours.
        with _parser().cursor() as parser:
            counts = {len(parser.extract_statements(f"SELECT {form}")) for form in (text, enclosed)}
        duckdb.SQLExpression(text)
    except duckdb.Error:
        return None
    return enclosed if counts == {1} else None


@lru_cache(maxsize=512)
def parsed(text: Sql) -> list[duckdb.Statement]:
    """Parsing would be a seventh of a small batch's time."""
    with _parser().cursor() as parser:
        return parser.extract_statements(text)


@cache
def _parser() -> duckdb.DuckDBPyConnection:
    """Opening a database takes a hundred times longer than parsing an expression."""
    return duckdb.connect(config={"threads": 1})


def as_typed(name: str) -> str:
    """A column name as a user would write it in an expression."""
    return name if re.fullmatch(r"[A-Za-z_]\w*", name) and expression(name) else identifier(name)


def fragment(name: str, /, **fragments: Sql) -> Sql:
    """The file `sql/NAME.sql`, which holds statements or a part of one, with its placeholders
    filled."""
    return Sql(re.sub(r"\{([a-z_]+)\}", lambda match: fragments[match[1]], _template(name)))


@cache
def _template(name: str) -> str:
    text = (SQL_FOLDER / f"{name}.sql").read_text(encoding="utf-8")
    return re.sub(r"(?m)^\s*--.*\n", "", text).strip()  # Comments name the placeholders too.
