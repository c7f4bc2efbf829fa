"""Finds the files that a user means, and tells their kind by their content."""

import glob
import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

from ehrpower.database.gateway import Database
from ehrpower.errors import EhrpowerError, counted
from ehrpower.sources.delimited import stage_delimited, stage_plain
from ehrpower.sources.options import Options
from ehrpower.sources.parquet import stage_parquet_files
from ehrpower.sources.staging import Staged
from ehrpower.warehouse.addresses import login_hint

_SIGNATURES = {
    "Parquet": rb"PAR1",
    "xlsx": rb"PK\x03\x04",
    "sas7bdat": rb"\0{12}\xc2\xea\x81\x60",
    "xpt": rb"HEADER RECORD\*{7}LIB",
    "Stata": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",
    "SQLite": rb"SQLite format 3\0",
    "DuckDB": rb"(?s).{8}DUCK.{4}\0\0",
    "xls": rb"\xd0\xcf\x11\xe0",
    "CPORT": rb"\*\*COMPRESSED\*\*",
}
_UNREAD = {
    "DuckDB": "is a DuckDB file already, and needs no loading. Pass it as --db.",
    "SQLite": "is a SQLite database. Load it by itself, with --source-table or --query.",
    "xls": "is an old xls workbook, or one with a password. Save it as plain xlsx or CSV.",
    "CPORT": "was made by PROC CPORT, which only SAS reads. Export it as sas7bdat or CSV.",
}
_SAVED_BY_HAND = ("date_order", "decimal", "skip_lines", "missing_values")

Stager = Callable[[Database, Path, Sequence[Path], Options], Staged]


def kind_of(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(64)
    return next((kind for kind, mark in _SIGNATURES.items() if re.match(mark, start)), "text")


def find_files(sources: Sequence[str]) -> list[Path]:
    """Each source is a file, a folder or a pattern."""
    found: dict[Path, Path] = {}
    for source in sources:
        exact = Path(source).expanduser()
        matches = sorted(map(Path, glob.glob(str(exact), recursive=True)))  # noqa: PTH207
        matches = [exact] if source and exact.exists() else matches * bool(source)
        files = [file for path in matches for file in (_inside(path) if path.is_dir() else [path])]
        if not files:
            what = "files in the folder" if matches else "file"
            raise EhrpowerError(
                login_hint(source) or f"There is no {what} {source}. Check the path."
            )
        for file in files:
            if not file.is_file():
                raise EhrpowerError(f"{file} is a pipe or a device. Save it as a file first.")
            found.setdefault(file.resolve(), file)
    return list(found.values())


def ways_to_stage(
    database: Database, scratch: Path, paths: Sequence[Path], options: Options
) -> Iterator[Staged]:
    """The quickest first. A later one is for when DuckDB cannot read the one before."""
    kind = kind_of(paths[0])
    if others := [path for path in paths if kind_of(path) != kind]:
        raise EhrpowerError(
            f"{paths[0]} is {kind}, but {others[0]} is not. Pick one kind of file with a pattern, "
            'such as "stays/*.parquet".'
        )
    if kind in _UNREAD:
        raise EhrpowerError(f"{paths[0]} {_UNREAD[kind]}")
    stage, suited = _stager(kind)
    options.allow(f"{kind} files", *suited)
    if kind == "text" and len(paths) == 1 and (plain := stage_plain(database, paths[0], options)):
        yield plain
    staged = stage(database, scratch, paths, options)
    if options.skip_lines:
        asked = (
            f"{own[0]}-{own[-1]}" if len(own) > 1 else str(own[0]) for own in options.skip_lines
        )
        staged.notes.insert(0, f"Skipped the lines asked for: {', '.join(asked)}.")
    staged.notes[:0] = [f"Read {counted(len(paths), 'file')}."] * (len(paths) > 1)
    yield staged


def _stager(kind: str) -> tuple[Stager, tuple[str, ...]]:
    """With the options that it takes. The slow imports wait until they are needed."""
    if kind == "text":
        return stage_delimited, (*_SAVED_BY_HAND, "delimiter", "encoding")
    if kind == "Parquet":
        return stage_parquet_files, ("date_order",)
    if kind == "xlsx":
        from ehrpower.sources.workbooks import stage_workbooks

        return stage_workbooks, (*_SAVED_BY_HAND, "sheet")
    from ehrpower.sources.statistical import stage_statistical

    return partial(stage_statistical, kind), ("date_order", "encoding")


def _inside(folder: Path) -> list[Path]:
    """Without the hidden and _SUCCESS files that Spark and others leave."""
    if (folder / "_delta_log").is_dir():
        raise EhrpowerError(
            f"{folder} is a Delta table, whose files include deleted rows. Export it as Parquet."
        )
    return sorted(
        path
        for path in folder.rglob("*")
        if path.is_file()
        and not any(part.startswith((".", "_", "~$")) for part in path.relative_to(folder).parts)
    )
