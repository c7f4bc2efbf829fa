"""The flow of a derived table: what each step of its derivation kept, and each hospital's months.

It is kept in the table's comment. So it is no table for --table to find, and it goes when the table
is replaced. A checksum tells whether the rows were changed in place.
"""

import json
from dataclasses import dataclass
from typing import Any

import duckdb
import polars as pl

from ehrpower.database.gateway import Database
from ehrpower.database.text import Sql, identifier, listed, literal
from ehrpower.extract.table import Table

STEPS = pl.Schema(
    {
        "position": pl.Int32(),
        "part": pl.String(),
        "outcome": pl.String(),
        "step": pl.String(),
        "stays": pl.Int64(),
        "patients": pl.Int64(),
        "events": pl.Int64(),
        "hospitals": pl.Int64(),
    }
)
MONTHS = pl.Schema(
    {"hospital": pl.String(), "month": pl.Date(), "stays": pl.Int64(), "events": pl.Int64()}
)
_MARK = "Derived by ehrpower. Its flow, in format 1: "


@dataclass(frozen=True)
class Flow:
    steps: pl.DataFrame
    """A row for each `step`, in the order of `position`, with the counts that are left after it. A
    count that does not apply is null. `step` is in ehrpower's words, never the user's.

    `part` is "stays" for the steps that all outcomes share, where `outcome` is null; "events" for
    the rows of an outcome's table; "outcome" for the stays at risk of one; and "detail" for a count
    that is no exclusion.
    """
    months: pl.DataFrame
    """A row for each hospital and month of admission that has a stay in the table. `events` is the
    sum over the outcomes. `hospital` is null if the stays name none."""


def store_flow(database: Database, table: Sql, flow: Flow) -> None:
    columns = database.columns(table)
    content = {
        "columns": columns,
        "checksum": _checksum(database, table, columns),
        "duckdb": duckdb.__version__,
        "steps": flow.steps.rows(),
        "months": flow.months.cast({"month": pl.Int32}).rows(),
    }
    database.run("derive/flow/store", table=table, text=literal(_MARK + json.dumps(content)))


def read_flow(database: Database, table: Table) -> Flow | None:
    """None unless the table was derived, and still holds what was derived. It may have gained
    columns."""
    comments = database.frame("derive/flow/read", mark=_MARK).rows()
    text = next((text for *name, text in comments if identifier(*name) == table.sql), None)
    if text is None:
        return None
    try:
        content: dict[str, Any] = json.loads(text.removeprefix(_MARK))
        columns, checksum = dict(content["columns"]), content["checksum"]
        steps = pl.DataFrame(content["steps"], STEPS, orient="row")
        months = pl.DataFrame(content["months"], {**MONTHS, "month": pl.Int32}, orient="row")
    except (ValueError, LookupError, TypeError, pl.exceptions.PolarsError):  # It was edited.
        return None
    if not columns.items() <= {own.name: own.type for own in table.columns}.items():
        return None
    # Another release of DuckDB may hash the same rows differently, so only their number can tell.
    compared = 2 if content.get("duckdb") == duckdb.__version__ else 1
    if (
        str(checksum).split()[:compared]
        != _checksum(database, table.sql, columns).split()[:compared]
    ):
        return None
    return Flow(steps, months.cast({"month": pl.Date}))


def _checksum(database: Database, table: Sql, columns: dict[str, str]) -> str:
    names = listed(map(identifier, columns))
    return str(database.frame("derive/flow/checksum", table=table, columns=names).item())
