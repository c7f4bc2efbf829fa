"""Finds a warehouse's tables by the names that users type."""

import re

import sqlalchemy as sa

from ehrpower.errors import EhrpowerError, nearest


def table_names(connection: sa.Connection, schema: str | None) -> list[str]:
    """Views too."""
    inspector = sa.inspect(connection)
    names = inspector.get_table_names(schema) + inspector.get_view_names(schema)
    if connection.dialect.name == "postgresql":
        names += inspector.get_materialized_view_names(schema)
        names += inspector.get_foreign_table_names(schema)  # type: ignore[attr-defined]
    return names


def find_schema(connection: sa.Connection, wanted: str | None) -> str | None:
    if wanted is None:
        return None
    known = sa.inspect(connection).get_schema_names()
    if found := spelled_as(wanted, known):
        return found
    if "." in wanted:  # Of another database, which SQL Server and Snowflake allow.
        return wanted
    raise EhrpowerError(f"There is no schema {wanted!r}. {nearest(wanted, known, 'schemas')}")


def find_table(connection: sa.Connection, wanted: str) -> sa.TableClause:
    """`wanted` is TABLE or SCHEMA.TABLE in any case, with or without double quotes."""
    if name := spelled_as(wanted, table_names(connection, None)):
        return sa.table(name)
    parts = re.findall(r'"((?:[^"]|"")+)"|([^.]+)', wanted)
    *schemas, last = [quoted.replace('""', '"') or plain for quoted, plain in parts] or [wanted]
    schema = find_schema(connection, ".".join(schemas) or None)
    known = table_names(connection, schema)
    if name := spelled_as(last, known):
        return sa.table(name, schema=schema)
    if sa.inspect(connection).has_table(last, schema):  # A synonym, or on the search path.
        return sa.table(last, schema=schema)
    offer = nearest(last, known, "tables") if known else "None is visible there."
    raise EhrpowerError(
        f"There is no table or view {wanted!r}. {offer} For another schema, write SCHEMA.TABLE."
    )


def spelled_as(wanted: str, known: list[str]) -> str | None:
    """The exact name, or else the only one that differs in case alone."""
    alike = [name for name in known if name.casefold() == wanted.casefold()]
    return wanted if wanted in known else alike[0] if len(alike) == 1 else None
