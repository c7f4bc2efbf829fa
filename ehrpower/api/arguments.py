"""Checks the arguments that the command line's parser would have."""

import os
from pathlib import Path
from types import UnionType
from typing import Any

from ehrpower.engine.options import Options
from ehrpower.engine.storage import Storage
from ehrpower.errors import EhrpowerError
from ehrpower.sources.warehouse.urls import conceal, is_url
from ehrpower.study.model import Study
from ehrpower.study.reading import read_study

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


def study_of(study: Study | AnyPath | None) -> Study:
    if isinstance(study, Study):
        return study.replace()  # Checked again, as pydantic's `model_copy` takes anything.
    wanted = "ehrpower.Study(...), or the path of a TOML file"
    return read_study(None if study is None else path_of("The study", study, wanted))


def storage_of(data: Any, results: AnyPath | None) -> Storage:
    return Storage(
        path_of("The data", data) if isinstance(data, str | os.PathLike) else data,
        None if results is None else path_of("results", results),
    )


def options_of(
    jobs: int | None,
    memory_limit: str | int | None,
    scheduler: str | None,
    batch_size: int | None = None,
    keep_weights: bool = False,
) -> Options:
    expect("jobs", jobs, int | None, "a number of cores")
    expect("batch_size", batch_size, int | None, "a number of replicates")
    expect("keep_weights", keep_weights, bool, "True or False")
    expect("scheduler", scheduler, str | None, "its address, such as client.scheduler.address")
    return Options(jobs, batch_size, keep_weights, memory_limit, scheduler)
