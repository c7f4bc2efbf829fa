"""A count, such as falls in a stay, with or without the days that it was counted over."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import polars as pl

from ehrpower.errors import counted, in_shell
from ehrpower.extract.records import count_where
from ehrpower.extract.roles import OutcomeColumns
from ehrpower.extract.table import Table
from ehrpower.outcomes.family import Family, Regression
from ehrpower.outcomes.indicators import is_often_empty
from ehrpower.outcomes.links import Log
from ehrpower.outcomes.measures import (
    MAX_SIZE,
    Measure,
    constant_problems,
    correct_or_drop,
    find_numbers,
)
from ehrpower.study.model import Outcome, Study

# Injection tabulates every value that a count could move to.
MAX_COUNT = 100_000


def _find_columns(table: Table, study: Study, outcomes: Mapping[int, Outcome]) -> OutcomeColumns:
    columns = find_numbers(_problems, table, study, outcomes)
    return replace(columns, if_missing=partial(_if_missing, columns))


def _if_missing(columns: OutcomeColumns, rows: pl.DataFrame) -> list[str]:
    """A join to a table of events leaves the count empty where there was none. Among large counts,
    it is no wonder that none is 0."""
    return [
        f"{y.name!r} is never 0, so every record that is complete has an event. If it is empty "
        f"where there was none, pass --outcome {in_shell(f'coalesce({y.column.typed}, 0)')}."
        for y in columns.responses
        if is_often_empty(rows, y) and rows[y.key].min() == 1
        if count_where(rows, y.value == 1) >= count_where(rows, y.value > 1)
    ]


def _problems(rows: pl.DataFrame, own: Measure) -> list[str]:
    y, name = own.y.value, own.y.column.typed
    continuous = "If it is a measurement, pass --type continuous."
    checks = [
        (own.y, "negative", y < 0, correct_or_drop(f"{name} < 0")),
        (own.y, "not a whole number", y != y.floor(), continuous),
        (own.y, f"above {MAX_COUNT:,}, the limit for a count,", y > MAX_COUNT, continuous),
    ]
    if exposure := own.exposure:
        t, typed = exposure.value, exposure.column.typed
        lost = " That loses their events. If they are stays of under a day, give them their hours."
        lost *= bool(count_where(rows, (t == 0) & (y > 0)))
        checks += [
            (exposure, "zero or negative", t <= 0, correct_or_drop(f"{typed} <= 0") + lost),
            (exposure, "infinite", t > MAX_SIZE, correct_or_drop(f"{typed} > {MAX_SIZE:g}")),
        ]
    problems = [
        f"The {'count' if field is own.y else 'exposure'} {field.name!r} is {what} in "
        f"{counted(count, 'record')}. {cure}"
        for field, what, wrong, cure in checks
        if (count := count_where(rows, wrong))
    ]
    can_vary = own.exposure and count_where(rows, y > 0)
    return problems or ([] if can_vary else constant_problems(rows, own.y))


COUNT = Family(
    description="a count",
    find_columns=_find_columns,
    settings=("column", "exposure"),
    exported={"y": pl.col("y").cast(pl.Int32), "exposure": pl.col("exposure")},
    link=Log(),
    summary="rate",
    effects={"prevented": ("counts",), "rate-ratio": ("counts",)},
    rate_shift_rules=("counts",),
    regression=Regression.POISSON,
    analyses=("glmm", "t-test"),
)
