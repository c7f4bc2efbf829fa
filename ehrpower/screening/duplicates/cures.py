"""The flags that leave a stored table's copies out of a study, by their `rowid`."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from ehrpower.database.text import as_typed, literal
from ehrpower.errors import in_shell
from ehrpower.extract.table import Column, Table
from ehrpower.screening.duplicates.identical import Copies, months_of
from ehrpower.screening.duplicates.scope import Scope
from ehrpower.study.model import Study

MAX_LISTED = 20


@dataclass(frozen=True)
class Cures:
    """Each method gives a flag, or None if the table is a view or a frame."""

    table: Table
    study: Study
    is_stored: bool

    def flag(self, condition: str) -> str | None:
        """It keeps any condition that the study has under the same flag."""
        if not self.is_stored or any(own.name.lower() == "rowid" for own in self.table.columns):
            return None
        if self.study.and_where:
            condition = f"{_enclosed(self.study.and_where)} AND ({condition})"
        return f"--and-where {in_shell(condition)}"

    def one_of_each(self, found: Copies) -> str | None:
        source, key = self._identity(found)
        return self.flag(f"rowid IN (SELECT min(rowid) FROM {source} GROUP BY {key})")

    def divided(self, scope: Scope, found: Copies) -> str | None:
        """Keeps every second, or third, of the identical rows, and so those that chance made."""
        assert found.multiples
        groups, times = found.multiples.groups, found.multiples.times
        by = [own for own in ("cluster", "month", "day") if own in groups]
        source, key = self._identity(found)
        kept = f"row_number() OVER (PARTITION BY {key} ORDER BY rowid) % {times} = 1"
        kept = f"rowid IN (SELECT rowid FROM {source} QUALIFY {kept})"
        if not by:
            return self.flag(kept)
        if len(groups) > MAX_LISTED or groups["times"].n_unique() > 1 or groups[by[0]].has_nulls():
            return None
        if by == ["cluster"] and scope.cluster and (groups["rows"] > 10 * times).all():
            value, labels = f"{scope.cluster.typed}::VARCHAR", groups["cluster"].to_list()
        elif by == ["month"] and scope.date:
            value, labels = f"strftime({scope.date.typed}, '%Y-%m')", months_of(groups)
        else:
            return None
        return self.flag(f"{value} IN ({', '.join(map(literal, labels))}) IS NOT TRUE OR {kept}")

    def first_of_each(
        self, key: Sequence[Column], needed: Sequence[Column], order: str
    ) -> str | None:
        """A row that lacks one of the `needed` columns is a stay by itself."""
        columns = ", ".join(own.typed for own in key)
        rows = (
            f"SELECT DISTINCT ON ({columns}) rowid FROM {self._name}{self._where} ORDER BY {order}"
        )
        unknown = [
            f"coalesce(trim({own.typed}), '') = ''"
            if own.type == "VARCHAR"
            else f"{own.typed} IS NULL"
            for own in needed
        ]
        return self.flag(" OR ".join([*unknown, f"rowid IN ({rows})"]))

    def _identity(self, found: Copies) -> tuple[str, str]:
        """The rows, and what is equal in copies. A table's alias stands for all of its columns."""
        if found.differ_in or any(own.name.lower() == "whole" for own in self.table.columns):
            columns = [own.typed for own in self.table.columns if own in found.columns]
            return self._name + self._where, ", ".join(columns)
        return f"{self._name} AS whole{self._where * bool(self.study.and_where)}", "whole"

    @property
    def _name(self) -> str:
        name = self.table.name
        return as_typed(name) if re.fullmatch(r"[^.]+", name) else self.table.sql

    @property
    def _where(self) -> str:
        """The row that is kept must be one that the study uses."""
        conditions = [_enclosed(own) for own in (self.study.where, self.study.and_where) if own]
        return f" WHERE {' AND '.join(conditions)}" * bool(conditions)


def _enclosed(condition: str) -> str:
    """A line break ends a trailing comment."""
    return "(" + condition + "\n" * ("--" in condition) + ")"
