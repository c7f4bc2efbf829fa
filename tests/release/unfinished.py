"""Runs that the release leaves unfinished, for the working tree to resume."""

import base64
import zlib
from contextlib import closing, suppress
from itertools import islice
from pathlib import Path
from unittest.mock import patch

import duckdb

import ehrpower
from tests.release.recorder import DB, session_on, stored_tables
from tests.release.studies import STOPPED

RESULTS = "results.duckdb"
BATCH_SIZE = 2


def _run(name, results, **options):
    study, keep_weights = ehrpower.Study(**STOPPED[name].study), STOPPED[name].keep_weights
    ehrpower.run(DB, study, results=results, jobs=1, keep_weights=keep_weights, **options)


def uninterrupted(name):
    with session_on("types"):
        _run(name, RESULTS)
        return stored_tables(RESULTS)


def resumed(name, files=None, sql=None):
    """The results' tables once the run is finished, from the files that it left or their dump."""
    with session_on("types"):
        for file, text in (files or {}).items():
            Path(file).write_bytes(zlib.decompress(base64.b64decode(text)))
        if sql:
            with duckdb.connect(RESULTS) as connection:
                connection.execute(sql)
        before = _runs()
        assert [row[1:] for row in before] in ([("running", 2)], [("interrupted", 2)]), before
        _run(name, RESULTS, resume=True)
        assert [row[:2] for row in _runs()] == [(before[0][0], "complete")], (
            "A new run was started."
        )
        return stored_tables(RESULTS)


def _runs():
    with duckdb.connect(RESULTS, read_only=True) as connection:
        return connection.sql("SELECT run_uuid, status, replicates FROM ehrpower.runs").fetchall()


def left_unfinished(name):
    """Stops a run after one batch. It is only for the release, whose internals cannot change."""
    from ehrpower.engine.running import Runner  # The release's name, whatever the tree's is.

    batches, left = Runner.batches, {}

    def keep_files():
        left.update({path.name: path.read_bytes() for path in Path().glob(f"{RESULTS}*")})

    def one_batch(*arguments, **options):
        with closing(batches(*arguments, **options)) as results:
            yield from islice(results, 1)
        if STOPPED[name].how == "killed":  # A kill leaves the files as they are at that moment.
            keep_files()
        raise KeyboardInterrupt

    with session_on("types"):
        with patch.object(Runner, "batches", one_batch), suppress(KeyboardInterrupt):
            _run(name, RESULTS, batch_size=BATCH_SIZE)
        if not left:
            keep_files()
        for file, content in left.items():
            Path(file).write_bytes(content)
        sql = _dump()
    files = {file: base64.b64encode(zlib.compress(own)).decode() for file, own in left.items()}
    return {"files": files, "sql": sql}


def _dump():
    def literal(text):
        return "NULL" if text is None else "'" + text.replace("'", "''") + "'"

    lines = ["-- Written by the release, for tests/release. Never edit it."]
    lines.append("CREATE SCHEMA ehrpower;")
    with duckdb.connect(RESULTS, read_only=True) as connection:
        listing = "SELECT table_name, sql FROM duckdb_tables() WHERE schema_name = 'ehrpower'"
        for name, create in sorted(connection.sql(listing).fetchall()):
            lines.append(create)
            if rows := connection.sql(
                f"SELECT COLUMNS(*)::VARCHAR FROM ehrpower.{name}"
            ).fetchall():
                values = ",\n".join(f"({', '.join(map(literal, row))})" for row in rows)
                lines.append(f"INSERT INTO ehrpower.{name} VALUES\n{values};")
    return "\n".join(lines) + "\n"
