"""The view `staged`: any source's rows, in columns c0, c1, …, before they have names and types."""

import glob
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

import pyarrow as pa
from pyarrow.parquet import write_table

from ehrpower.database.files import location_of
from ehrpower.database.gateway import Database
from ehrpower.database.text import Sql, identifier, listed, literal
from ehrpower.errors import EhrpowerError
from ehrpower.sources.options import Options

# Values that a batch holds as Python objects: about 100 MB.
BATCH_VALUES = 1_000_000

_MICROSECONDS = {"s": "1e6", "ms": "1e3", "us": "1", "ns": "1e-3"}

Column = tuple[str, Any]
"""A name in Parquet files, and its Arrow type, which is None if no file holds the column."""


@dataclass(frozen=True)
class Workspace:
    database: Database
    scratch: Path
    """A private folder for records in transit, on the disk that was chosen to hold them."""
    options: Options


@dataclass
class Staged:
    names: list[str]
    untyped: set[int] = field(default_factory=set)
    """The columns whose type must be decided from their text."""
    finds_dates: bool = False
    """Whether other text columns may hold dates, as where the source has no type for them."""
    usual_decimal: str | None = None
    """How 1.234 is read here, unless another column speaks against it."""
    unnamed: set[int] = field(default_factory=set)
    sizes: list[int] = field(default_factory=list)
    """The number of rows from each file, if they were counted."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def key(number: int) -> Sql:
    return Sql(f"c{number}")


def exact_path(path: Path) -> Sql:
    """DuckDB would expand * and []."""
    return literal(glob.escape(location_of(path)))


def column_names(given: Sequence[str], source: object) -> list[str]:
    """Trimmed, and never empty or repeated."""
    names = [" ".join(name.split()) or f"column{number}" for number, name in enumerate(given, 1)]
    first: dict[str, int] = {}
    for number, name in enumerate(names, 1):
        # By position, since in a file with no header the names are a patient's values.
        if first.setdefault(name.casefold(), number) != number:
            raise EhrpowerError(
                f"Columns {first[name.casefold()]} and {number} of {source} have the same name. "
                "Rename one, or in a file with no header line, add it."
            )
    return names


def positions(names: Sequence[str], expected: Sequence[str], source: Path) -> list[int]:
    """Where each of the first file's columns is in a later one."""
    folded = [name.casefold() for name in names]
    if sorted(folded) != sorted(name.casefold() for name in expected):
        lacking = [repr(name) for name in expected if name.casefold() not in folded]
        detail = f"it lacks {', '.join(lacking[:5])}" if lacking else "it has more"
        raise EhrpowerError(
            f"{source} does not have the first file's columns: {detail}. Load only files of one "
            "layout together."
        )
    return [folded.index(name.casefold()) for name in expected]


def batch_rows(width: int) -> int:
    return max(BATCH_VALUES // max(width, 1), 1)


class Spool:
    """Batches of columns, kept as Parquet files so that memory holds one at a time."""

    def __init__(self, work: Workspace) -> None:
        self._database, self._folder = work.database, Path(mkdtemp(dir=work.scratch))
        self._paths: list[Path] = []
        self._types: dict[Sql, Any] = {}

    def add(self, columns: Sequence[Any]) -> None:
        """Takes Arrow arrays. One with no values is left out, as it cannot know its type."""
        arrays = {key(n): array for n, array in enumerate(columns) if array.null_count < len(array)}
        self._types |= {name: array.type for name, array in arrays.items()}
        rows = pa.nulls(len(columns[0]) if columns else 0, pa.bool_())
        self._paths.append(self._folder / f"{len(self._paths)}.parquet")
        table = pa.table({"row": rows} | arrays)
        # A dictionary pays only for a column of few values, and these files are never searched.
        write_table(
            table, self._paths[-1], dictionary_pagesize_limit=1 << 15, write_statistics=False
        )

    def stage(self, width: int) -> None:
        if not self._paths:
            self.add([])
        columns = [(key(number), self._types.get(key(number))) for number in range(width)]
        stage_parquet(self._database, self._paths, columns)


def stage_parquet(
    database: Database, paths: Sequence[Path], columns: Sequence[Column], partitioned: bool = False
) -> None:
    values = (_parquet_value(name, arrow_type) for name, arrow_type in columns)
    database.run(
        "load/parquet_view",
        paths=Sql(f"[{listed(map(exact_path, paths))}]"),
        columns=listed(Sql(f"{value} AS {key(number)}") for number, value in enumerate(values)),
        partitioned=Sql(partitioned),
    )


def _parquet_value(name: str, arrow_type: Any) -> str:
    """Parquet has no durations, so DuckDB would take one for a count of some small unit."""
    if arrow_type is None:
        return "NULL::VARCHAR"
    if pa.types.is_duration(arrow_type):
        return f"to_microseconds(({identifier(name)} * {_MICROSECONDS[arrow_type.unit]})::BIGINT)"
    if pa.types.is_timestamp(arrow_type) and arrow_type.tz:  # Older clients lack nanoseconds.
        return f"{identifier(name)}::TIMESTAMPTZ"
    return identifier(name)
