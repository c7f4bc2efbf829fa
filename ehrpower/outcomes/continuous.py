"""A continuous outcome, such as length of stay: a column of measurements."""

from functools import partial

import polars as pl

from ehrpower.errors import counted
from ehrpower.extract.records import count_where
from ehrpower.outcomes.family import Family, Regression
from ehrpower.outcomes.links import Identity
from ehrpower.outcomes.measures import (
    MAX_SIZE,
    Measure,
    constant_problems,
    correct_or_drop,
    find_numbers,
)


def _problems(rows: pl.DataFrame, own: Measure) -> list[str]:
    if count := count_where(rows, own.y.value.abs() > MAX_SIZE):
        return [
            f"{own.y.name!r} is infinite, or beyond {MAX_SIZE:g}, in {counted(count, 'record')}. "
            + correct_or_drop(f"abs({own.y.column.typed}) > {MAX_SIZE:g}")
        ]
    return constant_problems(rows, own.y)


CONTINUOUS = Family(
    description="continuous",
    find_columns=partial(find_numbers, _problems),
    settings=("column",),
    exported={"y": pl.col("y")},
    link=Identity(),
    summary="mean",
    has_events=False,
    effects={"shift": ("stretch",), "scale": ("stretch",)},
    rate_shift_rules=("stretch",),
    regression=Regression.LINEAR,
    analyses=("lmm", "t-test"),
)
