"""The files that a load took twice. They are noted in the table's comment, as a flow is, so that a
later run knows of them."""

import json
from collections.abc import Sequence
from typing import NamedTuple

from ehrpower.database.gateway import Database
from ehrpower.database.text import Sql, identifier, literal
from ehrpower.errors import counted, listed
from ehrpower.extract.table import Table

_MARK = "Loaded by ehrpower. Its repeated files, in format 1: "


class RepeatedFile(NamedTuple):
    name: str
    originals: Sequence[str]
    """The files that together have the same rows."""
    first: int
    """The `rowid` of its first row."""
    rows: int

    @property
    def sentence(self) -> str:
        first, last = self.originals[0], self.originals[-1]
        others = listed(map(repr, self.originals))
        if len(self.originals) > 2:
            others = f"the {len(self.originals)} files from {first!r} to {last!r}"
        return f"{self.name!r} has the same {counted(self.rows, 'row')} as {others}."


def store_repeated_files(database: Database, table: Sql, files: Sequence[RepeatedFile]) -> None:
    content = {"rows": database.frame("extract/count", table=table).item(), "files": files}
    database.run("derive/flow/store", table=table, text=literal(_MARK + json.dumps(content)))


def read_repeated_files(database: Database, table: Table) -> tuple[bool, list[RepeatedFile]]:
    """Whether the table is a stored one, and its files, unless it has gained or lost rows since."""
    stored = database.frame("screening/duplicates/stored_tables", mark=_MARK).rows()
    comments = [text for *name, text in stored if identifier(*name) == table.sql]
    if not any(comments):
        return bool(comments), []
    try:
        content = json.loads(comments[0].removeprefix(_MARK))
        files = [
            RepeatedFile(str(name), [str(one), *map(str, more)], int(first), int(rows))
            for name, (one, *more), first, rows in content["files"]
        ]
        return True, files * (content["rows"] == table.query("extract/count", "it").item())
    except (ValueError, LookupError, TypeError):  # It was edited.
        return True, []
