"""Keeps whoever writes a row of studies from gaining the rights of whoever runs it.

There are two guards. A row's text is parsed and checked before any of it is opened, imported or
bound. Then its records are read through a database that is sealed against all other files.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

from pydantic import BaseModel, TypeAdapter, ValidationError

from ehrpower.analyses.analysis import is_custom
from ehrpower.database.allowed import forbidden_part
from ehrpower.database.gateway import Database
from ehrpower.database.text import identifier
from ehrpower.errors import EhrpowerError, nearest, refuse
from ehrpower.extract.table import Table
from ehrpower.sources.storage import Storage
from ehrpower.sources.study_table import table_named, tables_of
from ehrpower.study.fields import all_of
from ehrpower.study.grid import Point, points_of
from ehrpower.study.matrices import names_file
from ehrpower.study.model import Study
from ehrpower.study.precedence import EarlierRule, earlier_rule, with_earlier_rule
from ehrpower.study.variations import Variations

# The text of every other key, and of any that is added later, is checked as SQL.
_NEVER_SQL = (
    *("analysis", "schedule", "table", "labels", "drop_clusters", "control", "treated"),
    "acknowledge",
)
# Elsewhere a column's name, such as "weight (kg)", is looked for before it is taken for SQL.
_ALWAYS_SQL = ("where", "and_where")
_FILES = "Whoever runs the studies can allow that with --allow-files."
_A_VIEW = f"A row cannot choose a view that may read files. {_FILES}"

Texts = set[tuple[str, str]]


@dataclass(frozen=True)
class Rights:
    """What the runner lets a row do."""

    allow_code: bool = False
    allow_files: bool = False
    max_replicates: int | None = None

    def __post_init__(self) -> None:
        if self.max_replicates is not None and self.max_replicates < 1:
            raise EhrpowerError(
                f"--max-replicates cannot be {self.max_replicates}. Give 1 or more."
            )


class Sealed(Storage):
    """While its extract is open, no other file can be read or written."""

    @contextmanager
    def extract(self) -> Iterator[Database]:
        with super().extract() as database:
            if not _is_alone(self, database):
                raise EhrpowerError("The extract was opened by other code meanwhile. Run it again.")
            database.run("database/seal")
            yield database


def _is_alone(storage: Storage, database: Database) -> bool:
    """A seal cannot be lifted, so a database that the caller has open must not get one."""
    return isinstance(storage.data, Path) and database.frame("database/connections").item() == 1


class Guard:
    """Admits rows. All that the `shared` study says is the runner's own, and so is trusted."""

    def __init__(
        self, storage: Storage, shared: Study, studies: str | None, rights: Rights
    ) -> None:
        """`studies` is the name of their table, if it is beside the records."""
        self._storage, self._shared, self._rights = storage, shared, rights
        self._trusted: Texts = {*_texts(shared), *_texts(dict(shared.vary or ()))}
        self._found: dict[str, Table] = {}
        self._reads_files = cache(self._fails_if_sealed)
        self.usual: Table | EhrpowerError
        """The records of a row that names no table, or why there are none."""
        with storage.extract() as database:
            self._tables = tables_of(database)
            self._views = {identifier(*own) for own in database.frame("database/views").rows()}
            self._macros = set(database.frame("database/own_functions")["name"])
            self._can_seal = _is_alone(storage, database)
            others = [name for name in self._tables if name != studies]
            if not others and isinstance(storage.data, Path):
                raise EhrpowerError("The database holds no records. Add them with `ehrpower load`.")
            only = others[0] if len(others) == 1 else None
            try:
                self.usual = Table(database, shared.table or only)
            except EhrpowerError as error:
                self.usual = error
        if isinstance(self.usual, Table) and self.usual.name == studies:
            raise EhrpowerError(f"{studies!r} holds the records. Give --studies another table.")

    @property
    def names(self) -> list[str]:
        """Of tables, columns and outcomes, which an error may show."""
        tables = self._found.values()
        columns = [column.name for table in tables for column in table.columns]
        return [*self._tables, *columns, *(own.name for own in self._shared.outcomes)]

    def study(self, settings: Mapping[str, Any]) -> Study:
        """The row's keys win, as flags do over a file. Making a study reads a schedule's file."""
        schedules = [settings.get("schedule")]
        with suppress(ValidationError):  # The study then refuses it in its own words.
            varied = TypeAdapter(Variations).validate_python(settings.get("vary", {}))
            schedules += dict(varied).get("schedule", ())
        if any(map(names_file, schedules)) and not self._rights.allow_files:
            raise EhrpowerError(
                f'A row cannot name a file as its schedule. Write it as in "0 0 / 0 1". {_FILES}'
            )
        return self._shared.model_copy(update={"and_where": None}).replace(**settings)

    def admit(self, study: Study) -> tuple[Storage, list[Point]]:
        """A row's points, and the way to their records."""
        points, is_free, needs_seal = [], self._rights.allow_files or not self._can_seal, False
        for point in points_of(study):
            texts = set(_texts(point.study))
            self._refuse_code(texts - self._trusted)
            table = self._table(point.study.table)
            if not self._rights.allow_files:
                refuse(self._sql_problems(texts - self._trusted, table))
                runners = texts & self._trusted | {("and_where", self._shared.and_where or "true")}
                is_free = is_free or bool(self._sql_problems(runners, table))
                if self._is_runners(table.name):
                    is_free = is_free or self._reads_files(table.name)
                else:
                    needs_seal = needs_seal or table.sql in self._views
            narrowed = all_of(self._shared.and_where, point.study.and_where)
            own = point.study.model_copy(update={"table": table.name, "and_where": narrowed})
            points.append(replace(point, study=with_earlier_rule(own, self._rule_before(own))))
        if is_free and needs_seal:
            raise EhrpowerError(_A_VIEW)
        return self._storage if is_free else self._sealed, points

    def _rule_before(self, study: Study) -> EarlierRule:
        """It is run to count what it would leave out, so it is only ever the runner's. A row's own
        `where` is not checked if its `vary` replaces it."""
        shared = self._shared
        if study.where == shared.where or not shared.where:
            return earlier_rule(shared)
        return EarlierRule(shared.where, "row")

    def _refuse_code(self, texts: Texts) -> None:
        is_code = any(key == "analysis" and is_custom(text) for key, text in texts)
        if is_code and not self._rights.allow_code:
            raise EhrpowerError(
                "A row cannot name Python code as its analysis. Choose a built-in one. Whoever "
                "runs the studies can allow code with --allow-code."
            )

    def _sql_problems(self, texts: Texts, table: Table) -> list[str]:
        columns = {own.name.lower() for own in table.columns}
        return [
            f"A row cannot use {part} in {key}: its SQL may only compute on the records. {_FILES}"
            for key, text in sorted(texts)
            if key not in _NEVER_SQL
            and (key in _ALWAYS_SQL or not {text.lower(), f"{text.lower()}_time"} & columns)
            and (part := forbidden_part(text, (table.name, table.sql), columns, self._macros))
        ]

    def _table(self, wanted: str | None) -> Table:
        """Even to list a view's columns opens the files that it reads."""
        if wanted is None or wanted == self._shared.table:
            if isinstance(self.usual, EhrpowerError):
                raise EhrpowerError(*self.usual.problems)
            return self._found.setdefault(self.usual.name, self.usual)
        if not (name := table_named(wanted, self._tables)):
            offer = nearest(wanted, self._tables, "tables")
            raise EhrpowerError(f"The row's table is none of the database's own. {offer}")
        if name not in self._found:
            is_doubtful = self._tables[name] in self._views and not self._is_runners(name)
            needs_seal = is_doubtful and not self._rights.allow_files
            if needs_seal and (not self._can_seal or self._reads_files(name)):
                raise EhrpowerError(_A_VIEW)
            with (self._sealed if needs_seal else self._storage).extract() as database:
                self._found[name] = Table(database, name)
        return self._found[name]

    def _is_runners(self, name: str) -> bool:
        is_usual = isinstance(self.usual, Table) and name == self.usual.name
        return is_usual or ("table", name) in self._trusted

    def _fails_if_sealed(self, name: str) -> bool:
        """As a view over Parquet does. If it is the runner's, only the first guard is left."""
        if self._tables.get(name) not in self._views:
            return False
        try:
            with self._sealed.extract() as database:
                Table(database, name)
        except EhrpowerError:
            return True
        return False

    @property
    def _sealed(self) -> Storage:
        return Sealed(self._storage.data, self._storage.results_path)


def _texts(value: Any, key: str = "") -> Iterator[tuple[str, str]]:
    """All the text in a study, with the key that holds it, in its outcomes too."""
    if isinstance(value, BaseModel | dict):
        for own, item in dict(value).items():
            yield from _texts(item, own) if own != "vary" else ()
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _texts(item, key)
    elif isinstance(value, str):
        yield key, value
