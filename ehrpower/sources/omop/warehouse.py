"""A CDM in a warehouse, which sends only the rows and columns that are used."""

from collections.abc import Collection
from typing import Any

import sqlalchemy as sa

from ehrpower.sources.baseline import Target, store_first
from ehrpower.sources.omop.cdm import FETCHED, VOCABULARY, Among
from ehrpower.sources.options import Options
from ehrpower.sources.warehouse.tables import find_schema, stage_rows, table_names

# Oracle's limit on a list. The ids are written out, as SQL Server binds only 2,100 values.
IDS_IN_A_LIST = 1000


class WarehouseCdm:
    def __init__(
        self,
        target: Target,
        connection: sa.Connection,
        options: Options,
        schema: str | None,
        vocabulary: str | None,
    ) -> None:
        self._target, self._connection, self._options = target, connection, options
        self.warnings: list[str] = []
        self._names: dict[str, tuple[str, str | None]] = {}
        for wanted, is_vocabulary in ((schema, False), (vocabulary or schema, True)):
            found = find_schema(connection, wanted)
            for name in table_names(connection, found):
                if (name.lower() == VOCABULARY) == is_vocabulary:
                    self._names[name.lower()] = name, found

    def has(self, table: str) -> bool:
        return table in self._names

    def fetch(self, table: str, columns: Collection[str], among: Among | None) -> None:
        own, database = self._columns(table), self._target.database
        picked = [column for name, column in own.items() if name in columns]
        query = sa.select(*(picked or own.values())).where(self._condition(own, among))
        staged = stage_rows(database, self._target.scratch, self._connection, query)
        stored = store_first(database, iter([staged]), FETCHED, self._options)
        self.warnings += [f"In {table}: {text}" for text in stored.notes + stored.warnings]

    def count(self, table: str) -> int:
        name, schema = self._names[table]
        query = sa.select(sa.func.count()).select_from(sa.table(name, schema=schema))
        return int(self._connection.execute(query).scalar_one())

    def _columns(self, table: str) -> dict[str, sa.ColumnClause[Any]]:
        name, schema = self._names[table]
        listed = sa.inspect(self._connection).get_columns(name, schema)
        own = sa.table(name, *(sa.column(column["name"]) for column in listed), schema=schema)
        return {column.name.lower(): column for column in own.columns}

    def _condition(
        self, columns: dict[str, sa.ColumnClause[Any]], among: Among | None
    ) -> sa.ColumnElement[bool]:
        if among is None or among.column not in columns:
            return sa.true()
        column, values = columns[among.column], among.values
        if isinstance(values, Among):
            visits = self._columns("visit_occurrence")
            return column.in_(
                sa.select(visits[among.column]).where(self._condition(visits, values))
            )
        ids: list[Any] = [sa.literal_column(str(int(value))) for value in values]
        starts = range(0, len(ids), IDS_IN_A_LIST)
        return sa.or_(sa.false(), *(column.in_(ids[n : n + IDS_IN_A_LIST]) for n in starts))
