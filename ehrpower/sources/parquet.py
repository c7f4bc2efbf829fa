"""Stages Parquet files, whose columns keep their types."""

from collections.abc import Sequence
from os.path import commonpath
from pathlib import Path
from typing import Any

import pyarrow as pa
from pyarrow.parquet import read_schema

from ehrpower.database.gateway import Database
from ehrpower.errors import EhrpowerError, damaged
from ehrpower.sources.options import Options
from ehrpower.sources.staging import Staged, column_names, parquet_column, positions, stage_parquet


def stage_parquet_files(
    database: Database, scratch: Path, paths: Sequence[Path], options: Options
) -> Staged:
    schema, keys = _schema(paths[0]), _partition_keys(paths[0], paths)
    stored = schema.names
    for path in paths[1:]:
        own = _schema(path)
        positions(own.names + _partition_keys(path, paths), stored + keys, path)
        if _duration_units(own) != _duration_units(schema):
            raise EhrpowerError(
                f"{path} and {paths[0]} hold a duration in different units. Export them alike."
            )
    keys = [own for own in keys if own.casefold() not in map(str.casefold, stored)]
    names = column_names(stored + keys, paths[0])
    typed = zip(stored + keys, schema.types + [pa.string()] * len(keys), strict=True)
    columns = [parquet_column(*each, number) for number, each in enumerate(typed)]
    stage_parquet(database, paths, columns, partitioned=bool(keys))
    return Staged(names, untyped=set(range(len(stored), len(names))), usual_decimal="point")


def _schema(path: Path) -> Any:
    try:
        with path.open("rb") as file:
            return read_schema(file)
    except (pa.ArrowException, OSError):
        raise damaged(path) from None


def _duration_units(schema: Any) -> dict[str, str]:
    return {own.name.casefold(): own.type.unit for own in schema if pa.types.is_duration(own.type)}


def _partition_keys(path: Path, paths: Sequence[Path]) -> list[str]:
    """Spark and others move a column into folder names, as in hospital=H01/part-0.parquet."""
    if len(paths) == 1 and "=" not in path.absolute().parent.name:
        return []
    shared = len(Path(commonpath([paths[0].absolute(), paths[-1].absolute()])).parts)
    keys = []
    for depth, folder in reversed(list(enumerate(path.absolute().parent.parts))):
        if "=" in folder[1:]:
            keys.append(folder.split("=")[0])
        elif depth < shared:
            break
    return keys[::-1]
