"""Time-to-event outcomes: finding their columns, and checking their values."""

import re
from dataclasses import dataclass
from typing import Any

import polars as pl

from ehrpower.database.text import as_typed
from ehrpower.errors import EhrpowerError, counted, nearest, refuse
from ehrpower.extract.indicators import censoring_problem, coding_problem, indicator_field
from ehrpower.extract.outcome_type import OutcomeType
from ehrpower.extract.records import Field, count_where
from ehrpower.extract.table import Column, Table
from ehrpower.extract.ties import merge_near_ties
from ehrpower.study.model import Outcome, Study

TIME_NAMES = ("time", "time_to_event", "survival_time", "follow_up_time")
EVENT_NAMES = ("event", "status")
DISCHARGE_NAMES = ("discharge_time", "time_to_discharge")


@dataclass(frozen=True)
class Endpoint:
    name: str
    time: Field
    event: Field
    assumed_polarity: bool


@dataclass(frozen=True)
class SurvivalColumns:
    endpoints: list[Endpoint]
    discharge: Field | None

    @property
    def fields(self) -> list[Field]:
        fields = [field for end in self.endpoints for field in (end.time, end.event)]
        return fields + ([self.discharge] if self.discharge else [])

    @property
    def settings(self) -> dict[str, Any]:
        return {
            "outcomes": [
                Outcome(name=end.name, time=end.time.name, event=end.event.name)
                for end in self.endpoints
            ],
            "time": None,
            "event": None,
            "discharge_time": self.discharge.name if self.discharge else None,
            "censor_at": "discharge" if self.discharge else "event",
        }

    def prepare(self, rows: pl.DataFrame) -> pl.DataFrame:
        rows = merge_near_ties(rows, [time.key for time in self._times])
        if not self.discharge or not self._coded_as_numbers():
            return rows
        # A stay with no event has none to prevent, so it needs no discharge time of its own.
        eventless = pl.all_horizontal(end.event.value == 0 for end in self.endpoints)
        last_seen = pl.max_horizontal(end.time.value for end in self.endpoints)
        return rows.with_columns(self.discharge.value.fill_null(pl.when(eventless).then(last_seen)))

    def problems(self, rows: pl.DataFrame) -> list[str]:
        problems = [
            f"{time.name!r} is {what} in {counted(count, 'record')}. Times count up from the start "
            "of follow-up: correct those records, or leave them out with --where."
            for time in self._times
            for what, wrong in (
                ("negative", time.value < 0),
                ("infinite", time.value == float("inf")),
            )
            if (count := count_where(rows, wrong))
        ]
        for end in self.endpoints:
            if problem := coding_problem(rows, end.event):
                problems.append(problem)
            elif not count_where(rows, end.event.value == 1):
                problems.append(
                    f"{end.event.name!r} shows no events in {counted(_total(rows), 'record')}, so "
                    "there is nothing to prevent. Check --event and --where, or use more records."
                )
            elif self.discharge and (count := self._after_discharge(rows, end, event=1)):
                problems.append(
                    f"In {counted(count, 'record')} the event comes after discharge "
                    f"({end.time.name!r} > {self.discharge.name!r}). Correct them, or pass "
                    "--censor-at event, which does not use the discharge time."
                )
        return problems

    def warnings(self, rows: pl.DataFrame) -> list[str]:
        warnings = []
        for end in self.endpoints:
            if end.assumed_polarity:
                name = as_typed(end.event.name)
                warnings.append(
                    f"Took {name} = 1 as the event, as survival software does. If 0 is the event, "
                    f'pass --event "{name} = 0".'
                )
            if self.discharge and (count := self._after_discharge(rows, end, event=0)):
                warnings.append(
                    f"{end.time.name!r} runs past {self.discharge.name!r} in "
                    f"{counted(count, 'record')} with no event. If follow-up goes on after "
                    "discharge, give its end as --discharge-time."
                )
        return warnings

    def values(self) -> list[dict[str, pl.Expr]]:
        return [
            {
                "y": end.event.value,
                "exposure": end.time.value,
                "spared_exposure": (self.discharge or end.time).value,
            }
            for end in self.endpoints
        ]

    @property
    def _times(self) -> list[Field]:
        return [end.time for end in self.endpoints] + ([self.discharge] if self.discharge else [])

    def _coded_as_numbers(self) -> bool:
        return all(end.event.read_as == "DOUBLE" for end in self.endpoints)

    def _after_discharge(self, rows: pl.DataFrame, end: Endpoint, event: int) -> int:
        discharge = (self.discharge or end.time).value
        return count_where(rows, (end.event.value == event) & (end.time.value > discharge))


def find_columns(table: Table, study: Study) -> SurvivalColumns:
    endpoints = [
        _endpoint(table, number, outcome, study)
        for number, outcome in enumerate(study.outcomes or _usual_outcomes(table, study))
    ]
    discharge = _discharge(table, study)
    problems = [_time_problem("--time", end.time.column) for end in endpoints]
    problems += [censoring_problem(end.event.column) for end in endpoints]
    if discharge and (problem := _time_problem("--discharge-time", discharge)):
        problems.append(f"{problem} Or pass --censor-at event to do without it.")
    refuse([problem for problem in problems if problem])
    field = Field("discharge", discharge, "DOUBLE") if discharge else None
    return SurvivalColumns(endpoints, field)


def _usual_outcomes(table: Table, study: Study) -> list[Outcome | None]:
    """Every NAME_time, NAME_event pair; or None, for the one outcome in `time` and `event`."""
    plain = table.find("--time", ["time"]) and table.find("--event", ["event"])
    names = [] if plain or study.time or study.event else _pair_names(table)
    return [Outcome(name=name) for name in names] or [None]


def _pair_names(table: Table) -> list[str]:
    """In the order of each pair's first column."""
    halves: dict[str, list[str]] = {}
    for column in table.columns:
        if match := re.fullmatch(r"(.+)_(time|event)", column.name, re.I | re.S):
            halves.setdefault(match[1].casefold(), []).append(match[1])
    return [names[0] for names in halves.values() if len(names) == 2]


def _endpoint(table: Table, number: int, outcome: Outcome | None, study: Study) -> Endpoint:
    time = study.time or (outcome.time if outcome else None)
    event = study.event or (outcome.event if outcome else None)
    if outcome and not (time and event):
        pairs = _pair_names(table)
        if outcome.name.casefold() in map(str.casefold, pairs):
            time, event = time or f"{outcome.name}_time", event or f"{outcome.name}_event"
        elif not (time or event or outcome.name.casefold() in EVENT_NAMES):
            known = nearest(outcome.name, pairs, "outcomes") if pairs else "It has no such pairs."
            raise EhrpowerError(
                f"The table {table.name!r} has no columns {outcome.name}_time and "
                f"{outcome.name}_event. {known} To use other columns, pass --time and --event."
            )
    if not event and not table.find("--event", EVENT_NAMES):
        refuse([problem for column in table.columns if (problem := censoring_problem(column))][:1])
    event_column = table.column("--event", event, EVENT_NAMES)
    return Endpoint(
        outcome.name if outcome else "event" if event_column.is_expression else event_column.name,
        Field(f"time{number}", table.column("--time", time, TIME_NAMES), "DOUBLE"),
        indicator_field(f"event{number}", event_column),
        assumed_polarity=(event or "event").casefold() == "event" != event_column.name.casefold(),
    )


def _discharge(table: Table, study: Study) -> Column | None:
    if study.censor_at == "event":
        return None
    if study.discharge_time or study.censor_at:
        return table.column("--discharge-time", study.discharge_time, DISCHARGE_NAMES)
    return table.find("--discharge-time", DISCHARGE_NAMES)


def _time_problem(flag: str, column: Column) -> str | None:
    if column.is_number:
        return None
    name = f"({column.name})" if column.is_expression else as_typed(column.name)
    if column.is_text:
        what, cure = "text", f"TRY_CAST({name} AS DOUBLE)"
    elif column.type == "INTERVAL":
        what, cure = "an interval", f"epoch({name}) / 86400"
    else:
        what, cure = column.type, f"date_diff('day', admission_date, {name})"
    return (
        f"{column.name!r} is {what}, but a time must be a number, such as days since admission. "
        f'Convert it, as in {flag} "{cure}".'
    )


def _total(rows: pl.DataFrame) -> int:
    return int(rows["records"].sum())


SURVIVAL = OutcomeType(
    find=find_columns,
    effect_type="prevented",
    analysis="cox-frailty",
    exported={"time": pl.col("exposure"), "event": pl.col("y").cast(pl.Int32)},
)
