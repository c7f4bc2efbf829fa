"""A time to an event, such as days to infection: its columns, and what their values may be."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import polars as pl

from ehrpower.errors import collect, counted, in_shell
from ehrpower.extract.records import Field, count_where, total
from ehrpower.extract.table import Column, Table
from ehrpower.outcomes.endpoints import (
    Endpoint,
    after_lag,
    find_discharge,
    find_endpoints,
    lag_warnings,
    merge_near_ties,
    unpaired_events,
)
from ehrpower.outcomes.family import Family, Regression
from ehrpower.outcomes.indicators import coding_problem
from ehrpower.outcomes.links import Log
from ehrpower.outcomes.stays import find_stays, uses_dates
from ehrpower.study.model import Outcome, Study

# A longer stay has a stand-in for a date, such as 9999-12-31.
MAX_DAYS = 36_525
# Times this many medians long are suspect, if they hold this share of all the time at risk.
OUTLYING, OUTLYING_SHARE = 100, 0.2


@dataclass(frozen=True)
class SurvivalColumns:
    numbered: dict[int, Endpoint]
    discharge: Field | None
    censors_at_discharge: bool
    lag: float | None
    dates: dict[str, Column]
    """The study's admission and discharge dates, if the times come from them."""
    remarks: list[str]
    """Warnings from finding the columns."""
    in_calendar_days: bool = False

    @property
    def endpoints(self) -> list[Endpoint]:
        return list(self.numbered.values())

    @property
    def outcomes(self) -> dict[int, dict[str, Any]]:
        return {
            number: {
                "name": end.name,
                "time": None if self.dates else end.time.name,
                "event": None if end.date else end.event.name,
                "event_date": end.date and end.date.name,
            }
            for number, end in self.numbered.items()
        }

    @property
    def fields(self) -> list[Field]:
        fields = [field for end in self.endpoints for field in (end.time, end.event)]
        return fields + ([self.discharge] if self.discharge else [])

    @property
    def responses(self) -> list[Field]:
        return self.fields

    @property
    def settings(self) -> dict[str, Any]:
        return {
            "time": None,
            "event": None,
            "event_date": None,
            "discharge_time": self.discharge.name if self.discharge and not self.dates else None,
            "censor_at": "discharge" if self.censors_at_discharge else "event",
            **{key: column.name for key, column in self.dates.items()},
        }

    def prepare(self, rows: pl.DataFrame) -> pl.DataFrame:
        rows = merge_near_ties(rows, [time.key for time in self._times])
        if self.lag is not None:
            rows = after_lag(rows, self.lag, self.endpoints, self._times)
        if not self.discharge or not self._coded_as_numbers():
            return rows
        # A stay with no event has none to prevent, so it needs no discharge time of its own.
        eventless = pl.all_horizontal(end.event.value == 0 for end in self.endpoints)
        last_seen = pl.max_horizontal(end.time.value for end in self.endpoints)
        return rows.with_columns(self.discharge.value.fill_null(pl.when(eventless).then(last_seen)))

    def exclusions(self, rows: pl.DataFrame) -> list[str]:
        return [] if self.lag is None else lag_warnings(rows, self.lag, self.endpoints)

    def problems(self, rows: pl.DataFrame) -> list[str]:
        problems = [
            f"{time.name!r} is {what} in {counted(count, 'record')}. Times count up from the start "
            "of follow-up: correct those records, or leave them out with --where."
            for time in self._times
            for what, wrong in (
                ("negative", time.value < 0),
                ("infinite", time.value == float("inf")),
                ("over 100 years", time.value.is_between(MAX_DAYS, 1e300) & bool(self.dates)),
            )
            if (count := count_where(rows, wrong))
        ]
        for end in self.endpoints:
            if problem := coding_problem(rows, end.event, f"{end.picked_by}--event"):
                problems.append(problem)
            elif not count_where(rows, end.event.value == 1):
                problems.append(
                    f"{end.event.name!r} shows no events in {counted(total(rows), 'record')}, so "
                    "there is nothing to prevent. Check --event and --where, or use more records."
                )
            elif not count_where(rows, end.time.value != 0):
                problems.append(f"{end.time.name!r} is 0 in every record. Check --time.")
            elif end.date and (count := self._after_discharge(rows, end, event=1)):
                date, last = end.date.typed, self.dates["discharge_date"].typed
                day = "::DATE" * self.in_calendar_days
                cure = in_shell(f"CASE WHEN {date}{day} <= {last}{day} THEN {date} END")
                problems.append(
                    f"In {counted(count, 'record')} {end.date.name!r} comes after discharge, when "
                    f"other stays are no longer followed. To count only events in the stay, pass "
                    f"{end.picked_by}--event-date {cure}; or give the end of follow-up as "
                    "--discharge-date."
                )
            elif self.discharge and (count := self._after_discharge(rows, end, event=1)):
                problems.append(
                    f"In {counted(count, 'record')} the event comes after discharge "
                    f"({end.time.name!r} > {self.discharge.name!r}). Correct them, or pass "
                    "--censor-at event, which does not use the discharge time."
                )
        return problems

    def warnings(self, rows: pl.DataFrame) -> list[str]:
        warnings = list(self.remarks)
        for end in self.endpoints:
            if end.assumed_polarity:
                name = end.event.column.typed
                warnings.append(
                    f"Took {name} = 1 as the event, as survival software does. If 0 is the event, "
                    f'pass --event "{name} = 0".'
                )
            if end.date and not count_where(rows, end.event.value == 0):
                warnings.append(
                    f"Every stay has a date in {end.date.name!r}, and so the event. It must be "
                    "empty where there was none, and --where must keep those stays."
                )
            warnings += _outlying(rows, end.time)
            if self.discharge and (count := self._after_discharge(rows, end, event=0)):
                warnings.append(
                    f"{end.time.name!r} runs past {self.discharge.name!r} in "
                    f"{counted(count, 'record')} with no event. If follow-up goes on after "
                    "discharge, give its end as --discharge-time."
                )
        return warnings

    def values(self) -> dict[int, dict[str, pl.Expr]]:
        spared = self.discharge if self.censors_at_discharge else None
        return {
            number: {
                "y": end.event.value,
                "exposure": end.time.value,
                "spared_exposure": (spared or end.time).value,
            }
            for number, end in self.numbered.items()
        }

    @property
    def _times(self) -> list[Field]:
        return [end.time for end in self.endpoints] + ([self.discharge] if self.discharge else [])

    def _coded_as_numbers(self) -> bool:
        return all(end.event.read_as == "DOUBLE" for end in self.endpoints)

    def _after_discharge(self, rows: pl.DataFrame, end: Endpoint, event: int) -> int:
        discharge = (self.discharge or end.time).value
        return count_where(rows, (end.event.value == event) & (end.time.value > discharge))


def _outlying(rows: pl.DataFrame, time: Field) -> list[str]:
    timed = rows.filter(time.value > 0).sort(time.key)
    is_late = pl.col("records").cum_sum() >= total(timed) / 2
    limit = OUTLYING * timed.filter(is_late)[time.key][0]
    at_risk = timed[time.key] * timed["records"]
    share = float(at_risk.filter(timed[time.key] > limit).sum()) / float(at_risk.sum())
    if share < OUTLYING_SHARE:
        return []
    return [
        f"{time.name!r} is over {OUTLYING} times its median in "
        f"{counted(count_where(timed, time.value > limit), 'record')}, with {share:.0%} of all the "
        "time at risk. If that is a stand-in, such as 9999 or 2099-12-31, leave them out with "
        "--where."
    ]


def _find_columns(table: Table, study: Study, outcomes: Mapping[int, Outcome]) -> SurvivalColumns:
    if uses_dates(table, study, outcomes):
        stays = find_stays(table, study, outcomes)
        return SurvivalColumns(
            stays.endpoints,
            stays.discharge,
            study.censor_at != "event",
            study.lag,
            stays.dates,
            stays.warnings,
            stays.in_calendar_days,
        )
    finders = partial(find_endpoints, outcomes=outcomes), find_discharge, unpaired_events
    endpoints, discharge, unpaired = collect(*(partial(find, table, study) for find in finders))
    remarks = [
        f"{name!r} is not an outcome here, as there is no {name[: -len('event')]}time column."
        for name in unpaired
    ]
    return SurvivalColumns(endpoints, discharge, bool(discharge), study.lag, {}, remarks)


SURVIVAL = Family(
    description="a time to an event",
    find_columns=_find_columns,
    settings=("time", "event", "event_date", "effect_from", "effect_until"),
    exported={"time": pl.col("exposure"), "event": pl.col("y").cast(pl.Int32)},
    # A cluster's rate is its events over those that the pooled hazard would give its records.
    link=Log(),
    summary="rate",
    is_indicator=True,
    is_timed=True,
    effects={"prevented": ("thin",), "rate-ratio": ("thin", "hazard")},
    rate_shift_rules=("thin", "hazard"),
    regression=Regression.COX,
    analyses=("cox-frailty", "log-rank"),
)
