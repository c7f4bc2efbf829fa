"""Starts the time at risk later than admission."""

from collections.abc import Sequence

import polars as pl

from ehrpower.errors import EhrpowerError, counted
from ehrpower.extract.endpoints import Endpoint
from ehrpower.extract.records import Field, count_where


def after_lag(
    rows: pl.DataFrame, lag: float, endpoints: Sequence[Endpoint], times: Sequence[Field]
) -> pl.DataFrame:
    """The records still at risk of some outcome, with times counted from the lag's end.

    For an outcome that it had already, a record is left with no time and no event.
    """
    kept = rows.filter(~_is_over(lag, endpoints))
    if kept.is_empty():
        raise EhrpowerError(f"No stay lasts beyond --lag {lag:g}. Lower it, or check its unit.")
    events = [
        pl.when(_is_over(lag, [end]) & (end.event.value == 1))
        .then(0.0)
        .otherwise(end.event.value)
        .alias(end.event.key)
        for end in endpoints
        if end.event.read_as == "DOUBLE"
    ]
    # A negative time stays so, to be refused.
    shifted = [
        pl.when(own.value < 0).then(own.value).otherwise((own.value - lag).clip(0)).alias(own.key)
        for own in times
    ]
    return kept.with_columns(*events, *shifted)


def lag_warnings(rows: pl.DataFrame, lag: float, endpoints: Sequence[Endpoint]) -> list[str]:
    """Counts what `after_lag` leaves out of these rows."""
    early = ", ".join(
        f"{count_where(rows, _is_over(lag, [end]) & (end.event.value == 1)):,} of {end.name}"
        for end in endpoints
        if end.event.read_as == "DOUBLE"
    )
    return [
        f"--lag {lag:g} left out {counted(count_where(rows, _is_over(lag, endpoints)), 'record')} "
        f"whose time at risk ended by then. Events by then, which do not count: {early}."
    ]


def _is_over(lag: float, endpoints: Sequence[Endpoint]) -> pl.Expr:
    over = (end.time.value.is_between(0, lag).fill_null(False) for end in endpoints)
    return pl.all_horizontal(over)
