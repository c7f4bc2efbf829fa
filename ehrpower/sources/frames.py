"""Makes a Polars or pandas frame readable by DuckDB."""

from typing import Any

import duckdb
import polars as pl

from ehrpower.database.gateway import Database
from ehrpower.errors import EhrpowerError


def readable_frame(database: Database, data: Any) -> Any:
    """The same frame, with text in place of categories and of any type that DuckDB lacks."""
    frame = data.collect() if isinstance(data, pl.LazyFrame) else data
    kinds = {(kind.__module__.split(".")[0], kind.__name__) for kind in type(frame).__mro__}
    if not kinds & {("polars", "DataFrame"), ("pandas", "DataFrame")}:
        raise EhrpowerError(
            f"The data cannot be a {type(data).__name__}. Pass the path of a DuckDB file, a DuckDB "
            "connection, or a Polars or pandas frame."
        )
    names = [str(name).casefold() for name in frame.columns]
    if not names or len(set(names)) < len(names):
        raise EhrpowerError("The frame needs columns, with names that differ in more than case.")

    if isinstance(frame, pl.DataFrame):
        return frame.with_columns(
            pl.Series(column.name, [None if v is None else str(v) for v in column], pl.String)
            for column in frame
            if column.dtype == pl.Object or not _is_readable(database, column.to_frame())
        )
    frame = frame.copy(deep=False)
    for name in frame.columns:
        if hasattr(frame[name], "sparse"):
            frame[name] = frame[name].sparse.to_dense()
        # DuckDB would take a category of numbers for the numbers, and so not for a factor.
        if frame[name].dtype == "category" or not _is_readable(database, frame[[name]]):
            frame[name] = frame[name].astype("string")
    return frame


def _is_readable(database: Database, frame: Any) -> bool:
    try:
        with database.seeing(probe=frame.head(100)):
            return True
    except (duckdb.Error, ValueError):  # PyArrow refuses a type with a ValueError.
        return False
