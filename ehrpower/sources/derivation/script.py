"""A derivation as a list of SQL files, which can be run or printed."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from ehrpower.database.gateway import Database
from ehrpower.database.text import SQL_FOLDER, Sql

_HEADING = """\
-- Builds ehrpower's baseline table from raw tables. It was written by `ehrpower derive`, and
-- needs nothing but DuckDB. Its working tables are temporary, and are named derive_*.
--
-- It has the rules, but not the checks: `ehrpower derive` also refuses repeated ids and ids that
-- match nothing, and counts what each step left out. How ids and times are read was chosen from
-- the tables as they were, so print it again for a new export."""


@dataclass(frozen=True)
class Step:
    file: str
    parts: Mapping[str, Sql]

    def run(self, database: Database) -> None:
        database.run(self.file, **self.parts)

    def text(self) -> str:
        """With its comments, in which no user's text is ever put."""
        template = (SQL_FOLDER / f"{self.file}.sql").read_text(encoding="utf-8")
        template = re.sub(r"(?m)^-- Also defined elsewhere:.*\n(--.*\n)*", "", template)
        return re.sub(
            r"--.*|\{([a-z_]+)\}", lambda own: self.parts[own[1]] if own[1] else own[0], template
        ).strip()


def step(name: str, /, **parts: Sql | int | None) -> Step:
    """A script binds no values, so numbers and truths are written out."""

    def written(value: Sql | int | None) -> Sql:
        if isinstance(value, Sql):
            return value
        return Sql("NULL" if value is None else str(value).lower())

    return Step(f"derive/{name}", {key: written(value) for key, value in parts.items()})


def script(sections: Iterable[tuple[str, Iterable[Step]]]) -> str:
    """Each section has a title, which must be one line."""
    blocks = [_HEADING]
    for title, steps in sections:
        blocks += [f"-- {f' {title} ':=^97}", *(own.text() for own in steps)]
    return "\n\n".join(blocks) + "\n"
