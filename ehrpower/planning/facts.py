"""The numbers that reviewers ask for beside a power."""

import polars as pl

from ehrpower.plan import Plan


def facts_of(plan: Plan) -> dict[str, pl.DataFrame]:
    """Rows for the tables `clustering` and `expected`."""
    return {}


def formula_power(plan: Plan) -> list[pl.DataFrame]:
    """The scenarios that a formula fits, without their analysis, with its `formula_power`."""
    return []
