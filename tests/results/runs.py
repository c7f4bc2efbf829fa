"""A small extract whose runs fill every table, and ways to break and compare those runs."""

from contextlib import contextmanager
from pathlib import Path

import duckdb
import numpy as np
import polars as pl
import pytest

from ehrpower.results.store import RunWriter

RUN = "run --db extract.duckdb --type binary --outcome died --effects 0.5 --analysis cluster-t"
_OWN_TO_A_RUN = {"run_id", "run_uuid", "check_id", "started_at", "finished_at", "measured_at"}


def write_extract(path="extract.duckdb"):
    """Eight hospitals, whose risks drift between two years."""
    random = np.random.RandomState(1)
    hospital, year = np.repeat(range(8), 200), np.tile([2020, 2021], 800)
    risk = np.where((hospital + year) % 2, 0.1, 0.4)
    stays = pl.DataFrame(
        {"hospital": hospital, "year": year, "died": (random.rand(1600) < risk).astype(int)}
    ).with_row_index("stay")
    with duckdb.connect(path) as connection:
        connection.register("stays", stays)
        connection.execute("CREATE TABLE baseline AS FROM stays")
    return Path(path)


def tables(path, run_id=1):
    """Every stored row of a run, without its ids and times."""
    with duckdb.connect(path, read_only=True) as connection:
        names = "SELECT table_name FROM duckdb_tables() WHERE schema_name = 'ehrpower'"
        found = {}
        for (name,) in connection.execute(f"{names} AND table_name <> 'format'").fetchall():
            rows = connection.sql(f"FROM ehrpower.{name} WHERE run_id = {run_id} ORDER BY ALL")
            kept = [column for column in rows.columns if column not in _OWN_TO_A_RUN]
            found[name] = rows.select(*kept).fetchall()
        return found


@contextmanager
def stopping_after(replicates):
    """As Ctrl-C does, once that many are stored. With 0 it draws none, which saves time."""
    name = "add" if replicates else "__enter__"
    real = getattr(RunWriter, name)

    def and_stop(writer, *result):
        real(writer, *result)
        if writer.done >= replicates:
            raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(RunWriter, name, and_stop)
        yield


def opening(cli, line):
    """What a run says before its first replicate."""
    with stopping_after(0):
        return cli(line, code=130).err
