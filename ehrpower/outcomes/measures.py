"""What the outcomes that are one column share: how they are found, and their usual checks."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import polars as pl

from ehrpower.errors import EhrpowerError, counted, in_shell
from ehrpower.extract.records import Field, total
from ehrpower.extract.roles import OutcomeColumns, find_each
from ehrpower.extract.table import Column, Table
from ehrpower.study.model import Outcome, Study

USUAL_NAMES = ("y", "outcome")
# Beyond it a number is more likely an id or a code than a measurement.
MAX_SIZE = 1e15


@dataclass(frozen=True)
class Measure:
    name: str
    y: Field
    exposure: Field | None


Problems = Callable[[pl.DataFrame, Measure], list[str]]


@dataclass(frozen=True)
class MeasureColumns(OutcomeColumns):
    measures: dict[int, Measure]
    check: Problems

    @property
    def fields(self) -> list[Field]:
        return [field for own in self.measures.values() for field in (own.y, own.exposure) if field]

    @property
    def responses(self) -> list[Field]:
        return [own.y for own in self.measures.values()]

    @property
    def settings(self) -> dict[str, Any]:
        return {"event": None}

    @property
    def outcomes(self) -> dict[int, dict[str, Any]]:
        return {
            number: {
                "name": own.name,
                "column": own.y.name,
                "event": None,
                "exposure": own.exposure and own.exposure.name,
            }
            for number, own in self.measures.items()
        }

    def problems(self, rows: pl.DataFrame) -> list[str]:
        return [problem for own in self.measures.values() for problem in self.check(rows, own)]

    def values(self) -> dict[int, dict[str, pl.Expr]]:
        values = {}
        for number, own in self.measures.items():
            exposure = own.exposure.value if own.exposure else pl.lit(1.0)
            values[number] = {"y": own.y.value, "exposure": exposure, "spared_exposure": exposure}
        return values


def find_numbers(
    check: Problems, table: Table, study: Study, outcomes: Mapping[int, Outcome]
) -> MeasureColumns:
    def find(number: int, outcome: Outcome | None) -> Measure:
        column = outcome_column(table, outcome.column if outcome else None, outcome, USUAL_NAMES)
        y, exposure = _number_field(f"y{number}", column, "--outcome"), None
        if text := (outcome or study).exposure:
            exposure = _number_field(f"t{number}", table.column("--exposure", text), "--exposure")
        return Measure(outcome.name if outcome else column.name, y, exposure)

    return MeasureColumns(find_each(find, outcomes), check)


def outcome_column(
    table: Table, text: str | None, outcome: Outcome | None, usual: tuple[str, ...]
) -> Column:
    if text := text or (outcome.name if outcome else None):
        return table.column("--outcome", text)
    if found := table.find("--outcome", usual):
        return found
    names = ", ".join(column.name for column in table.columns[:40])
    raise EhrpowerError(f"Name the outcome's column with --outcome. The columns are: {names}.")


def _number_field(key: str, column: Column, flag: str) -> Field:
    if column.reads_as_number:
        return Field(key, column, "DOUBLE")
    what, cure = column.as_number()
    raise EhrpowerError(
        f"{column.name!r} is {what}, but must be a number. Convert it, as in {flag} "
        f"{in_shell(cure)}."
    )


def constant_problems(rows: pl.DataFrame, field: Field) -> list[str]:
    if rows[field.key].n_unique() > 1:
        return []
    what = "shows no events" if rows[field.key][0] == 0 else "is the same"
    return [
        f"{field.name!r} {what} in all {counted(total(rows), 'record')}, so no test "
        "can be made. Check --outcome and --where, or use more records."
    ]


def leave_out(condition: str) -> str:
    return f"Correct them, or leave them out with --where {in_shell(condition)}."
