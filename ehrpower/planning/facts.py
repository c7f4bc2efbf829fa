"""The numbers that reviewers ask for beside a power, as frames to store with a run."""

import polars as pl

from ehrpower.plan import Plan
from ehrpower.planning.clustering import clustering_rows
from ehrpower.planning.expected import expected_rows
from ehrpower.planning.formula import formula_rows
from ehrpower.results.records import CLUSTERING_COLUMNS, EXPECTED_COLUMNS


def facts_of(plan: Plan) -> dict[str, pl.DataFrame]:
    """Rows for the tables `clustering` and `expected`."""
    return {
        "clustering": pl.DataFrame(clustering_rows(plan), CLUSTERING_COLUMNS),
        "expected": pl.DataFrame(expected_rows(plan), EXPECTED_COLUMNS),
    }


def formula_power(plan: Plan) -> list[pl.DataFrame]:
    """The scenarios that a formula fits, without their analysis, with its `formula_power`."""
    keys = {"outcome": str, "contrast": str, "effect": float, "drift": str, "period_sd": float}
    rows = pl.DataFrame(formula_rows(plan), keys | {"power": float})
    return [rows.rename({"power": "formula_power"})] if len(rows) else []
