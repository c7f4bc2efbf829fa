"""A binary outcome, such as death in hospital: a column of 0 and 1."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import polars as pl

from ehrpower.errors import EhrpowerError, refuse
from ehrpower.extract.records import Field
from ehrpower.extract.roles import OutcomeColumns, find_each
from ehrpower.extract.table import Table
from ehrpower.outcomes import measures
from ehrpower.outcomes.family import Family, Regression
from ehrpower.outcomes.indicators import Indicator, censoring_problem, indicator_field
from ehrpower.outcomes.links import Logit
from ehrpower.study.model import Outcome, Study


def _find_columns(table: Table, study: Study, outcomes: Mapping[int, Outcome]) -> OutcomeColumns:
    """A survival outcome's event column serves as a binary one."""

    flag = "--event" if study.event else "--outcome"  # It would overrule the other.

    def find(number: int, outcome: Outcome | None) -> measures.Measure:
        text = study.event or (outcome.column or outcome.event if outcome else None)
        if outcome and not text and not table.find("--outcome", [outcome.name]):
            paired = table.find("--outcome", [f"{outcome.name}_event"])
            text = paired.name if paired else None
        column = measures.outcome_column(table, text, outcome, (*measures.USUAL_NAMES, "event"))
        namesake = table.find("--outcome", [outcome.name]) if outcome and study.event else None
        if namesake and namesake != column and not column.is_expression:
            raise EhrpowerError(
                f"--outcome {namesake.name!r} and --event {column.name!r} are two columns, and a "
                "binary outcome has one. Leave out --event."
            )
        refuse([problem] if (problem := censoring_problem(table, column, flag)) else [])
        name = outcome.name if outcome else column.name
        return measures.Measure(name, indicator_field(f"y{number}", column), None)

    if not (outcomes or study.event or table.find("--outcome", (*measures.USUAL_NAMES, "event"))):
        halves = (re.fullmatch(r"(.+)_event", own.name, re.I) for own in table.columns)
        outcomes = dict(enumerate(Outcome(name=half[1]) for half in halves if half))
    found = find_each(find, outcomes)
    indicators = {own.y: Indicator(table, study, own.y, flag) for own in found.values()}
    columns = measures.measure_columns(found, partial(_problems, indicators))
    if study.trials:  # The events were counts.
        return columns
    return replace(
        columns,
        if_missing=lambda rows: [
            cure for own in indicators.values() for cure in own.if_missing(rows)
        ],
    )


def _problems(
    indicators: Mapping[Field, Indicator], rows: pl.DataFrame, own: measures.Measure
) -> list[str]:
    problem = indicators[own.y].problem(rows)
    return [problem] if problem else measures.constant_problems(rows, own.y)


BINARY = Family(
    description="binary",
    find_columns=_find_columns,
    settings=("column", "event"),
    exported={"y": pl.col("y").cast(pl.Int32)},
    link=Logit(),
    summary="proportion",
    is_indicator=True,
    effects={"prevented": ("thin",), "odds-ratio": ("flip",)},
    rate_shift_rules=("flip",),
    regression=Regression.LOGISTIC,
    analyses=("glmm", "chi-square"),
)
