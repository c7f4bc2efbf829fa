"""The flags that leave a stored table's copies out of a study, by their `rowid`.

A flag gets pasted into a study file and outlives the table that it was written for. So none may
lose a record once the table is mended, or hold the study to the eligibility rule of the day.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from ehrpower.database.text import Sql, as_typed, literal
from ehrpower.errors import in_shell
from ehrpower.extract.table import Column, Table
from ehrpower.screening.duplicates.identical import Copies, months_of
from ehrpower.screening.duplicates.scope import Scope
from ehrpower.screening.rules import settled
from ehrpower.study.fields import all_of
from ehrpower.study.model import Study

MAX_LISTED = 20


@dataclass(frozen=True)
class Cures:
    """Each method gives a flag, or None if the table is a view or a frame."""

    table: Table
    study: Study
    is_stored: bool

    def one_of_each(self, found: Copies) -> str | None:
        source, key = self._identity(found)
        if self._may_part(found):
            return self._first(source, key, [])
        return self._flag(f"rowid IN (SELECT min(rowid) FROM {source} GROUP BY {key})")

    def divided(self, scope: Scope, found: Copies) -> str | None:
        """Keeps every second, or third, of the identical rows, and so those that chance made. That
        would thin a mended table too, so it holds only while the table has as many rows."""
        assert found.multiples
        groups, times = found.multiples.groups, found.multiples.times
        by = [own for own in ("cluster", "month", "day") if own in groups]
        source, key = self._identity(found)
        key += f", {self._is_eligible}" * self._may_part(found)
        rows = self.table.query("extract/count", "the records").item()
        kept = (
            f"rowid IN (SELECT rowid FROM {source} QUALIFY row_number() OVER (PARTITION BY {key} "
            f"ORDER BY rowid) % {times} = 1 OR count(*) OVER () <> {rows})"
        )
        if not by:
            return self._flag(kept)
        if len(groups) > MAX_LISTED or groups["times"].n_unique() > 1 or groups[by[0]].has_nulls():
            return None
        if by == ["cluster"] and scope.cluster and (groups["rows"] > 10 * times).all():
            value, labels = f"{scope.cluster.typed}::VARCHAR", groups["cluster"].to_list()
        elif by == ["month"] and scope.date:
            value, labels = f"strftime({scope.date.typed}, '%Y-%m')", months_of(groups)
        else:
            return None
        return self._flag(f"{value} IN ({', '.join(map(literal, labels))}) IS NOT TRUE OR {kept}")

    def first_of_each(
        self, key: Sequence[Column], order: Sequence[str], spared: Sequence[str]
    ) -> str | None:
        """The first row with each `key`, and every row that meets a condition in `spared`."""
        return self._first(self._name, ", ".join(own.typed for own in key), order, spared)

    def _first(
        self, source: str, key: str, order: Sequence[str], spared: Sequence[str] = ()
    ) -> str | None:
        """It prefers a row that the study uses."""
        order = [*[f"{self._is_eligible} DESC"] * bool(self._rule), *order, "rowid"]
        rows = f"SELECT DISTINCT ON ({key}) rowid FROM {source} ORDER BY {', '.join(order)}"
        return self._flag(" OR ".join([*spared, f"rowid IN ({rows})"]))

    def _flag(self, condition: str) -> str | None:
        """It keeps any condition that the study has under the same flag."""
        if not self.is_stored or any(own.name.lower() == "rowid" for own in self.table.columns):
            return None
        return f"--and-where {in_shell(str(all_of(self.study.and_where, condition)))}"

    def _identity(self, found: Copies) -> tuple[str, str]:
        """The rows, and what is equal in copies. A table's alias stands for all of its columns."""
        if found.differ_in or any(own.name.lower() == "every_column" for own in self.table.columns):
            columns = [own.typed for own in self.table.columns if own in found.columns]
            return self._name, ", ".join(columns)
        return f"{self._name} AS every_column", "every_column"

    def _may_part(self, found: Copies) -> bool:
        """Whether the study's rule may hold for one copy of a row and not for another."""
        named = self.table.mentioned_in(Column(self._rule, Sql(""), "", is_expression=True))
        return "rowid" in self._rule.lower() or any(own.name in named for own in found.differ_in)

    @property
    def _name(self) -> str:
        """Without the database's name, which changes with its file's."""
        name = self.table.name
        if "." not in name:
            return as_typed(name)
        parts = re.findall(r'"(?:[^"]|"")*"', self.table.sql)
        return self.table.sql if name.count(".") > 1 else ".".join(parts[-2:])

    @property
    def _rule(self) -> str:
        return all_of(self.study.where, self.study.and_where) or ""

    @property
    def _is_eligible(self) -> str:
        return settled(self._rule, keeps_unknown=False)


def is_empty(column: Column) -> str:
    """The condition, as a user would write it."""
    if column.type == "VARCHAR":
        return f"coalesce(trim({column.typed}), '') = ''"
    return f"{column.typed} IS NULL"
