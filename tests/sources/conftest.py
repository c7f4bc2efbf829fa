from pathlib import Path

import duckdb
import pytest


@pytest.fixture
def load(cli):
    """Loads bytes, text or a path. Returns what was printed, with the table as `frame`."""

    def call(source, flags="", code=0):
        if not isinstance(source, Path):
            Path("a.csv").write_bytes(source.encode() if isinstance(source, str) else source)
            source = "a.csv"
        done = cli(f"load --db x.duckdb --replace {flags}", source, code=code)
        if code == 0:
            with duckdb.connect("x.duckdb") as connection:
                done.frame = connection.sql("FROM baseline").pl()
        return done

    return call


@pytest.fixture
def as_if_large(monkeypatch):
    """Small files then go the way of large ones: by DuckDB's reader, typed from their first rows,
    and failing that in blocks."""
    monkeypatch.setattr("ehrpower.sources.files.delimited.PLAIN_BYTES", 0)
    monkeypatch.setattr("ehrpower.sources.files.blocks.BLOCK_SIZE", 2000)
    monkeypatch.setattr("ehrpower.sources.column_types.SAMPLE_ROWS", 3)
    monkeypatch.setattr("ehrpower.sources.staged_view.BATCH_VALUES", 4000)
