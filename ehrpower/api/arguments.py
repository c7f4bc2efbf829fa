"""Checks the arguments that the command line's parser would have."""

import os
from pathlib import Path
from types import UnionType

from ehrpower.errors import EhrpowerError
from ehrpower.sources.warehouse.urls import conceal, is_url

AnyPath = str | os.PathLike[str]


def expect(name: str, value: object, kinds: type | UnionType, wanted: str) -> None:
    """The message has only the value's type, since the value may hold a password."""
    if not isinstance(value, kinds):
        kind = type(value).__name__
        given = "None" if value is None else f"{'an' if kind[0] in 'aeiouAEIO' else 'a'} {kind}"
        raise EhrpowerError(f"{name} cannot be {given}. Pass {wanted}.")


def source_of(name: str, value: AnyPath, wanted: str) -> str:
    """With any password masked, as the command does to its arguments."""
    expect(name, value, str | os.PathLike, wanted)
    return conceal(["load", os.fsdecode(value)])[1]


def path_of(name: str, value: AnyPath, wanted: str = "the path of a DuckDB file") -> Path:
    text = source_of(name, value, wanted)
    if is_url(text) or text != os.fsdecode(value):
        raise EhrpowerError(
            f"{name} cannot be a URL or a connection string. Pass {wanted}. To copy a warehouse's "
            'records, use ehrpower.load(url, "extract.duckdb", source_table=...).'
        )
    return Path(os.path.expanduser(text))  # noqa: PTH111  Path's own fails on a file like ~old.
