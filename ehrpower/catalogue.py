"""Every outcome type, design, randomization and analysis, by the name that users give it.

To add one, write its file and give it a line here: flags, help, `init` and the report learn of it
from these tables. An entry is imported when it is first used, so that `--help` can list the names
without waiting for DuckDB and Polars.
"""

from collections.abc import Iterator
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Generic, Literal, TypeVar

from ehrpower.errors import choose

if TYPE_CHECKING:
    from ehrpower.outcomes.family import Family

Entry = TypeVar("Entry")


class Catalogue(Generic[Entry]):
    def __init__(self, flag: str, package: str, addresses: dict[str, str]) -> None:
        """An address is MODULE:NAME, within this package of ehrpower."""
        self._flag = flag
        self._entries: dict[str, Entry | str] = {
            name: f"ehrpower.{package}.{address}" for name, address in addresses.items()
        }

    def register(self, name: str, entry: Entry) -> None:
        """Add an entry that is defined outside the package."""
        if name in self:
            raise ValueError(f"{self._flag} already has a choice called {name!r}.")
        self._entries[name] = entry

    def items(self) -> list[tuple[str, Entry]]:
        return [(name, self[name]) for name in self]

    def __getitem__(self, name: str) -> Entry:
        """An unknown name is refused in the user's terms, with the nearest known ones."""
        entry = choose(self._entries, name, self._flag)
        found: Entry = resolve_name(entry) if isinstance(entry, str) else entry
        return found

    def __contains__(self, name: object) -> bool:
        return name in self._entries

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)


FAMILIES: "Catalogue[Family]" = Catalogue(
    "--type",
    "outcomes",
    {
        "survival": "survival:SURVIVAL",
        "binary": "binary:BINARY",
        "count": "count:COUNT",
        "continuous": "continuous:CONTINUOUS",
    },
)
DEFAULT_TYPE = "survival"

# The same names, for users' editors and type checkers. A test keeps the two alike.
TypeName = Literal["survival", "binary", "count", "continuous"]
