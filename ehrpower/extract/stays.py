"""Times to events, in days, from admission, event and discharge dates."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

from ehrpower.database.text import Sql, cast, listed, statement_text
from ehrpower.errors import EhrpowerError, collect, in_shell
from ehrpower.extract.endpoints import EVENT_NAMES, Endpoint, find_event, has_durations
from ehrpower.extract.records import Field
from ehrpower.extract.table import Column, Table
from ehrpower.study.model import Outcome, Study, flag

_ENDINGS = ("_date", "_datetime", "_time", "_dt", "_dttm", "_ts", "_at", "_on", "")
_ENDING = re.compile(rf"(?i)(?<=.)[ _]?(?:event[ _])?(?:{'|'.join(e[1:] for e in _ENDINGS[:3])})$")


def _dated(*stems: str) -> tuple[str, ...]:
    return tuple(stem + ending for stem in stems for ending in _ENDINGS)


ADMISSION_NAMES = (*_dated("admission", "admit", "admitted", "adm"), "date_of_admission")
DISCHARGE_NAMES = (*_dated("discharge", "discharged", "disch"), "date_of_discharge")


@dataclass(frozen=True)
class Stays:
    endpoints: dict[int, Endpoint]
    discharge: Field
    settings: dict[str, str]
    warnings: list[str]


def uses_dates(table: Table, study: Study, outcomes: Mapping[int, Outcome]) -> bool:
    """If the study names a date, or names no time and the table has only dates."""
    owners: list[Study | Outcome] = [study, *outcomes.values()]
    dates = [key for key in ("admission_date", "discharge_date") if getattr(study, key)]
    dates += ["event_date"] * any(own.event_date for own in owners)
    times = ["time"] * any(own.time for own in owners)
    times += ["discharge_time"] * bool(study.discharge_time)
    if dates and times:
        raise EhrpowerError(
            f"{flag(dates[0])} and {flag(times[0])} are two ways to give the times. Use dates for "
            "all of them, or for none."
        )
    if dates or times or has_durations(table):
        return bool(dates)
    return any(own.is_date and own.is_called(ADMISSION_NAMES) for own in table.columns)


def find_stays(table: Table, study: Study, outcomes: Mapping[int, Outcome]) -> Stays:
    wanted: Mapping[int, Outcome | None] = outcomes or {0: None}
    admission, discharge, *events = collect(
        partial(find_date, table, "--admission-date", study.admission_date, ADMISSION_NAMES),
        partial(find_date, table, "--discharge-date", study.discharge_date, DISCHARGE_NAMES),
        *(partial(_event, table, study, *each) for each in wanted.items()),
    )
    dates = [admission, discharge, *(own for own in events if isinstance(own, Column))]
    template, warnings = _precision(table, list(dict.fromkeys(dates)))

    def days(key: str, name: str, end: Sql) -> Field:
        sql = Sql(statement_text(template, {"start": admission.sql, "end": end}))
        return Field(key, Column(f"{name} - {admission.typed}", sql, "DOUBLE", True), "DOUBLE")

    endpoints = {}
    for (number, outcome), event in zip(wanted.items(), events, strict=True):
        picked_by = f"--outcome {in_shell(outcome.name)} " if outcome else ""
        if isinstance(event, Field):  # As with death, the event is how the stay ended.
            time = days(f"time{number}", discharge.typed, discharge.sql)
            name = "event" if event.column.is_expression else event.name
            is_assumed = (
                not (study.event or (outcome and outcome.event)) and name.lower() != "event"
            )
            endpoint = Endpoint(
                outcome.name if outcome else name, time, event, is_assumed, picked_by
            )
        else:
            end = f"coalesce({event.typed}, {discharge.typed})"
            time = days(f"time{number}", end, Sql(f"coalesce({event.sql}, {discharge.sql})"))
            happened = Column(event.name, Sql(f"({event.sql} IS NOT NULL)"), "BOOLEAN", True)
            name = "event" if event.is_expression else outcome_name(event.name)
            field = Field(f"event{number}", happened, "DOUBLE")
            endpoint = Endpoint(
                outcome.name if outcome else name, time, field, False, picked_by, event
            )
        endpoints[number] = endpoint
    settings = {"admission_date": admission.name, "discharge_date": discharge.name}
    return Stays(endpoints, days("discharge", discharge.typed, discharge.sql), settings, warnings)


def outcome_name(date_column: str) -> str:
    return _ENDING.sub("", date_column)


def find_date(table: Table, flag: str, text: str | None, usual: tuple[str, ...] = ()) -> Column:
    usual_one = None if text else table.find(flag, usual, dates_only=True)
    column = usual_one or table.column(flag, text, () if text else usual)
    if column.is_date:
        return column
    if column.is_number:
        forms = {
            "a number like 20200304": f"strptime({column.typed}::VARCHAR, '%Y%m%d')",
            "Excel's count of days": f"DATE '1899-12-30' + floor({column.typed})::INT",
            "SAS's or Stata's": f"DATE '1960-01-01' + {column.typed}::INT",
        }
    else:
        forms = {"text like 31/01/2020": f"strptime({column.typed}, '%d/%m/%Y')"}
    cures = "; ".join(f"for {what}, {flag} {in_shell(sql)}" for what, sql in forms.items())
    kind = "text or empty" if column.is_text else column.type
    raise EhrpowerError(f"{column.name!r} is {kind}, and not a date. Convert it: {cures}.")


def _event(table: Table, study: Study, number: int, outcome: Outcome | None) -> Column | Field:
    """The event's date, or else a 0/1 field."""
    date = study.event_date or (outcome.event_date if outcome else None)
    event = study.event or (outcome.event if outcome else None)
    if date and event:
        raise EhrpowerError(
            "--event-date and --event both say which stays had the event. Keep one: an empty date "
            "means no event, and --event means an event at discharge."
        )
    if date:
        return find_date(table, "--event-date", date)
    name = outcome.name if outcome else "event"
    if not event:
        if found := table.find("--event-date", _dated(name, f"{name}_event"), dates_only=True):
            return found
        flags = (name, f"{name}_event") if outcome else EVENT_NAMES
        if not (indicator := table.find("--event", flags)):
            raise EhrpowerError(_no_event(table, name))
        event = indicator.name
    return find_event(table, number, event, "")


def _no_event(table: Table, name: str) -> str:
    others = [
        repr(own.name)
        for own in table.columns
        if own.is_date and not own.is_called(ADMISSION_NAMES + DISCHARGE_NAMES)
    ]
    offer = f" The other dates are {', '.join(others)}." if others else ""
    return (
        f"The table {table.name!r} has no date column {name}_date. Name the event's date with "
        f"--event-date, or a 0/1 column for an event at discharge with --event.{offer}"
    )


def _precision(table: Table, dates: list[Column]) -> tuple[str, list[str]]:
    """Which SQL counts the days. An event with no hour would seem to come before that day's
    admission, so one column of bare dates makes them all so."""
    zoned = [own for own in dates if own.type.endswith("TIME ZONE")]
    if zoned and len(zoned) < len(dates):
        cure = in_shell(f"timezone('America/New_York', {zoned[0].typed})")
        raise EhrpowerError(
            f"{zoned[0].name!r} has a time zone, and another of the dates has none. Give it in the "
            f"hospitals' own time, as in {cure}."
        )
    if zoned:
        return "extract/elapsed_days", []
    columns = listed(cast(own.sql, "TIMESTAMP", str(n)) for n, own in enumerate(dates))
    clocks = table.query("extract/has_clock", "the dates", columns=columns).row(0)
    bare = [own.name for own, clock in zip(dates, clocks, strict=True) if clock is False]
    if not bare:
        return "extract/elapsed_days", []
    warning = f"{bare[0]!r} has no time of day, so all the times are counted in calendar days."
    return "extract/calendar_days", [warning] * any(clocks)
