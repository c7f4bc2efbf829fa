"""Runs a study as a user would, and writes down all that came of it.

It uses only the command line and the results' tables, so that this one file runs under both the
release and the working tree. A record has `answers`, which must agree, and `text`, which is what
people read, and may be reworded.
"""

import hashlib
import html
import io
import json
import os
import re
import runpy
import shlex
import shutil
import sys
import tomllib
from contextlib import chdir, contextmanager, redirect_stderr, redirect_stdout
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import duckdb
import polars as pl

import ehrpower
from tests.release.studies import CASES, REFUSED

FIXTURES = Path(__file__).parents[2] / "fixtures"
STORED = FIXTURES / "release"
DB = "extract.duckdb"

# These differ between two runs of the same code.
VOLATILE = {"run_uuid", "started_at", "finished_at", "measured_at", "duckdb_version"}
# Of these, the answers say only how many there are, or whether there is one.
WORDING = {"message", "warnings", "problems"}
# These are long and hold no computed number, so a digest stands for them.
DIGESTED = {"assignments", "cells", "weights"}


class Session:
    """A user at a terminal in the current folder. `text` is all that they saw."""

    def __init__(self):
        self.text = []

    def call(self, line, code=0, columns=100):
        """Runs `ehrpower LINE` in this process, and returns its standard output."""
        streams = [io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2)]
        with (
            patch.object(sys, "argv", ["ehrpower", *shlex.split(line)]),
            patch.dict(os.environ, COLUMNS=str(columns), NO_COLOR="1"),
            redirect_stdout(streams[0]),
            redirect_stderr(streams[1]),
        ):
            try:
                runpy.run_module("ehrpower", run_name="__main__")
                ended = 0
            except SystemExit as error:
                ended = error.code or 0
        out, err = (own.buffer.getvalue().decode() for own in streams)
        shown = "" if "--format json" in line else out
        self.note(f"$ ehrpower {line}\n{shown}{err}")
        if ended != code:
            raise AssertionError(f"`ehrpower {line}` exited with {ended}.\n{err}")
        return out

    def note(self, text):
        self.text += timeless(text).splitlines()


def timeless(text):
    text = text.replace(f"{Path.cwd()}{os.sep}", "")
    return re.sub(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d(:\d\d)?", "[time]", text)


@cache
def _loaded(records):
    with TemporaryDirectory() as folder:
        return ehrpower.load(FIXTURES / f"{records}.csv", Path(folder) / DB).read_bytes()


@contextmanager
def session_on(records, folder=None):
    """In a folder, by default a temporary one, that has the records and the custom analyses."""
    with TemporaryDirectory() as temporary, chdir(folder or temporary):
        if not Path(DB).exists():
            Path(DB).write_bytes(_loaded(records))
        shutil.copy(STORED / "custom.py", ".")
        yield Session()


def write_study(study, path="study.toml"):
    def toml(value):
        if isinstance(value, dict):
            return "{" + ", ".join(f"{key} = {toml(own)}" for key, own in value.items()) + "}"
        return f"[{', '.join(map(toml, value))}]" if isinstance(value, list) else json.dumps(value)

    Path(path).write_text("".join(f"{key} = {toml(own)}\n" for key, own in study.items()))


def as_flags(study):
    """Of its keys but `outcomes`, whose own settings only a file can give."""

    def flag(key, value):
        name = key.replace("_", "-")
        if isinstance(value, bool):
            return f"--{name}" if value else f"--no-{name}"
        text = ",".join(map(str, value or ["none"])) if isinstance(value, list) else str(value)
        return f"--{name} {shlex.quote(text)}"

    return " ".join(flag(key, value) for key, value in study.items() if key != "outcomes")


def answers_in(value):
    """Plain JSON values, less what is volatile and what is wording. Rows become columns."""
    if isinstance(value, dict):
        return {
            key: _how_many(own) if key in WORDING else answers_in(own)
            for key, own in value.items()
            if key not in VOLATILE
        }
    if isinstance(value, list | tuple):
        items = [answers_in(own) for own in value]
        if items and all(isinstance(own, dict) and own.keys() == items[0].keys() for own in items):
            return {key: [own[key] for own in items] for key in items[0]}
        return items
    return value.replace(f"{Path.cwd()}{os.sep}", "") if isinstance(value, str) else value


def _how_many(wording):
    return len(wording) if isinstance(wording, list | tuple) else int(bool(wording))


def digest(frame):
    """Of the rows in their order. A computed value's last digits vary between machines, so values
    are rounded for the digest, and their sums are kept to be compared more closely."""
    floats = pl.col(pl.Float64)
    rounded = frame.with_columns((floats * 1e5 + 0.123).floor().cast(pl.Int64))
    return {
        "columns": ", ".join(f"{name} {kind}" for name, kind in frame.schema.items()),
        "rows": len(frame),
        "digest": hashlib.sha256(repr(rounded.rows()).encode()).hexdigest()[:16],
        "sums": {name: frame[name].sum() for name in frame.select(floats).columns},
    }


def stored_tables(path=DB):
    """Each table of results that has rows, as a list for each column."""
    tables = {}
    with duckdb.connect(path, read_only=True) as connection:
        listing = "SELECT table_name FROM information_schema.tables WHERE table_schema = 'ehrpower'"
        for (name,) in sorted(connection.execute(listing).fetchall()):
            frame = connection.sql(f"FROM ehrpower.{name} ORDER BY ALL").pl()
            if len(frame) and name in DIGESTED:
                tables[name] = digest(frame.drop("drift", strict=False))  # The release lacks it.
            elif len(frame):
                tables[name] = answers_in(frame.to_dicts())
    return tables


def _exports(session, power):
    """The first replicates of each outcome, in its last scenario."""
    draws = {}
    for outcome, row in {row["outcome"]: row for row in power}.items():
        scenario = f"--outcome '{outcome}' --effect {row['effect']} --period-sd {row['period_sd']}"
        session.call(f"export --db {DB} --replicate 1-2 {scenario} --output rows.parquet")
        draws[outcome] = digest(pl.read_parquet("rows.parquet"))
    return draws


def _init(session, line):
    """The file that it writes becomes the study."""
    Path("study.toml").unlink()
    # Unless told not to, a later `init` writes a study that measures drift and goes by its dates.
    session.call(line + " --drift none --no-months-from-dates" * hasattr(ehrpower, "backtest"))
    session.note(text := Path("study.toml").read_text())
    return tomllib.loads(text)


def _report(session, flags=""):
    session.call(f"report --db {DB} --output report.html {flags}")
    page = Path("report.html").read_text()
    page = re.sub(r"<(style|script)\b.*?</\1>", "", page, flags=re.DOTALL)
    page = re.sub(r'<img\b[^>]*?\balt="([^"]*)"[^>]*>', r"\1\n", page)
    page = re.sub(r"\s*</t[dh]>\s*", " | ", page).replace("</tr>", "\n")
    lines = html.unescape(re.sub(r"<[^>]*>", "", page)).splitlines()
    session.note("\n".join(line.strip() for line in lines if line.strip()))


def record(name, replicates=3, with_exports=False, with_text=False):
    """The defaults are those of the stored answers. `with_exports` exports after every run, and
    `with_text` also prints each output as a table, and writes the report."""
    case, answers = CASES[name], {}
    with session_on(case.records) as session:
        has_flags = case.commands == ("run",)
        write_study({k: v for k, v in case.study.items() if k == "outcomes" or not has_flags})
        for command in case.commands:
            verb, line = command.split()[0], f"{command} --db {DB}"
            if verb in ("run", "solve", "check"):
                line += f" --study study.toml --jobs 1 {as_flags(case.study) * has_flags}".rstrip()
                line += "" if "replicates" in case.study else f" --replicates {replicates}"
            if verb == "init":
                answers[command] = _init(session, line)
            elif verb == "label":
                session.call(line)
            else:
                printed = json.loads(session.call(f"{line} --format json"))
                answers[command] = answers_in(printed)
                if verb == "run" and (with_exports or case.always_exports):
                    answers[f"export after {command}"] = _exports(session, printed)
                if with_text:
                    session.call(f"show --db {DB}" if verb in ("run", "solve") else line)
        tables = answers["tables"] = stored_tables()
        if with_text and "runs" in tables:
            _report(session, "--run " + ",".join(map(str, tables["runs"]["run_id"])))
        return {"answers": answers, "text": session.text}


def record_refusals():
    """Each must exit with 2 and an error, and store nothing."""
    with session_on("types") as session:
        for flags in REFUSED:
            session.call(f"run --db {DB} --jobs 1 --replicates 2 {flags}", code=2)
        return {"answers": {"tables": stored_tables()}, "text": session.text}
