"""Times to events, in days, from admission, event and discharge dates."""

import re
from collections.abc import Mapping
from functools import partial

from ehrpower.database.text import Sql, fragment
from ehrpower.errors import EhrpowerError, collect, counted, in_shell
from ehrpower.extract.date_names import ADMISSION_NAMES, DISCHARGE_NAMES, ENDINGS, dated
from ehrpower.extract.records import Field, count_where, query_fields
from ehrpower.extract.table import Column, Table
from ehrpower.outcomes.endpoints import EVENT_NAMES, Endpoint, Times, find_event, has_durations
from ehrpower.study.model import Outcome, Study
from ehrpower.study.refusals import flag

_ENDING = re.compile(rf"(?i)(?<=.)[ _]?(?:event[ _])?(?:{'|'.join(e[1:] for e in ENDINGS[:3])})$")


def uses_dates(table: Table, study: Study, outcomes: Mapping[int, Outcome]) -> bool:
    """If the study names a date, or names no time and the table has only dates."""
    owners: list[Study | Outcome] = [study, *outcomes.values()]
    dates = [key for key in ("admission_date", "discharge_date") if getattr(study, key)]
    dates += ["event_date"] * any(own.event_date for own in owners)
    times = ["time"] * any(own.time for own in owners)
    times += ["discharge_time"] * bool(study.discharge_time)
    if dates and any(own.risk_end for own in outcomes.values()):
        raise EhrpowerError(
            f"An outcome's risk_end is a time, and cannot go with {flag(dates[0])}. Give the end "
            "of follow-up as --discharge-date."
        )
    if dates and times:
        raise EhrpowerError(
            f"{flag(dates[0])} and {flag(times[0])} are two ways to give the times. Use dates for "
            "all of them, or for none."
        )
    if dates or times or has_durations(table):
        return bool(dates)
    return any(own.is_date and own.is_called(ADMISSION_NAMES) for own in table.columns)


def find_stays(table: Table, study: Study, outcomes: Mapping[int, Outcome]) -> Times:
    wanted: Mapping[int, Outcome | None] = outcomes or {0: None}
    admission, discharge, *events = collect(
        partial(find_date, table, "--admission-date", study.admission_date, ADMISSION_NAMES),
        partial(find_date, table, "--discharge-date", study.discharge_date, DISCHARGE_NAMES),
        *(partial(_event, table, study, *each) for each in wanted.items()),
    )
    dates = {admission: "--admission-date", discharge: "--discharge-date"}
    dates |= {own: "--event-date" for own in events if isinstance(own, Column) and own not in dates}
    in_calendar_days, warnings = _counts_calendar_days(table, dates)
    template = "extract/calendar_days" if in_calendar_days else "extract/elapsed_days"

    def days(key: str, name: str, end: Sql) -> Field:
        sql = fragment(template, start=admission.sql, end=end)
        return Field(key, Column(f"{name} - {admission.typed}", sql, "DOUBLE", True), "DOUBLE")

    endpoints = {}
    for (number, outcome), event in zip(wanted.items(), events, strict=True):
        picked_by = f"--outcome {in_shell(outcome.name)} " if outcome else ""
        if isinstance(event, Field):  # As with death, the event is how the stay ended.
            time = days(f"time{number}", discharge.typed, discharge.sql)
            name = "event" if event.column.is_expression else event.name
            is_named = study.event or (outcome and outcome.event)
            is_assumed = not is_named and name.lower() != "event"
            if not is_named and (others := _other_dates(table)):
                warnings.append(
                    f"Took {name!r} as an event at discharge. If it has a date of its own, name "
                    f"that with --event-date.{others}"
                )
            endpoint = Endpoint(
                outcome.name if outcome else name, time, event, is_assumed, picked_by
            )
        else:
            end = f"coalesce({event.typed}, {discharge.typed})"
            time = days(f"time{number}", end, Sql(f"coalesce({event.sql}, {discharge.sql})"))
            for doubt in _disagreement(table, study, event, picked_by):
                if not (study.event_date or (outcome and outcome.event_date)):
                    alone = f"{picked_by}--event-date {in_shell(event.name)}"
                    raise EhrpowerError(f"{doubt} To go by the date alone, pass {alone}.")
                warnings.append(f"{doubt} Only the date was used.")
            name = "event" if event.is_expression else outcome_name(event.name)
            field = Field(f"event{number}", _happened(event), "DOUBLE")
            endpoint = Endpoint(
                outcome.name if outcome else name, time, field, False, picked_by, event
            )
        endpoints[number] = endpoint
    ends = {"admission_date": admission, "discharge_date": discharge}
    last = days("discharge", discharge.typed, discharge.sql)
    return Times(endpoints, last, warnings, ends, in_calendar_days)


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
        forms = {
            "text like 2020-01-31": f"{column.typed}::TIMESTAMP",
            "text like 31/01/2020": f"strptime({column.typed}, '%d/%m/%Y')",
        }
    cures = "; ".join(f"for {what}, {flag} {in_shell(sql)}" for what, sql in forms.items())
    kind = "text or empty" if column.is_text else column.type
    reload = (
        " If a few values are words for missing, load again with --missing-values." * column.is_text
    )
    raise EhrpowerError(f"{column.name!r} is {kind}, and not a date. Convert it: {cures}.{reload}")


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
        if found := table.find("--event-date", dated(name, f"{name}_event"), dates_only=True):
            return found
        if misread := table.find("--event-date", [f"{name}_date", f"{name}_datetime"]):
            return find_date(table, "--event-date", misread.name)
        flags = (name, f"{name}_event") if outcome else EVENT_NAMES
        if not (indicator := table.find("--event", flags)):
            raise EhrpowerError(
                f"The table {table.name!r} has no date column {name}_date. Name the event's date "
                "with --event-date, or a 0/1 column for an event at discharge with --event."
                + _other_dates(table)
            )
        event = indicator.name
    return find_event(table, number, event, "")


def _other_dates(table: Table) -> str:
    others = [
        repr(own.name)
        for own in table.columns
        if own.is_date and not own.is_called(ADMISSION_NAMES + DISCHARGE_NAMES)
    ]
    return f" The other dates are {', '.join(others)}." if others else ""


def _disagreement(table: Table, study: Study, date: Column, picked_by: str) -> list[str]:
    """Between an event's date and a 0/1 column of the same name."""
    stem = outcome_name(date.name)
    names = (stem, f"{stem}_event", f"{stem}_flag")
    flags = [c for c in table.columns if c.is_called(names) and (c.is_whole or c.type == "BOOLEAN")]
    if date.is_expression or not flags:
        return []
    fields = [Field("dated", _happened(date), "DOUBLE"), Field("flag", flags[0], "DOUBLE")]
    rows = query_fields(table, "extract/distinct_records", fields, study.where)
    spare, undated = (
        count_where(rows, (fields[0].value == n) & (fields[1].value == 1 - n)) for n in (1, 0)
    )
    if not (spare or undated) or not {*rows["flag"]} <= {0, 1, None}:
        return []
    cure = in_shell(f"CASE WHEN {flags[0].typed} = 1 THEN {date.typed} END")
    return [
        f"{date.name!r} and {flags[0].name!r} disagree: {counted(spare, 'record')} with a date but "
        f"no event, and {undated:,} with an event but no date. To count events that have both, "
        f"pass {picked_by}--event-date {cure}."
    ]


def _happened(date: Column) -> Column:
    return Column(date.name, Sql(f"({date.sql} IS NOT NULL)"), "BOOLEAN", True)


def _counts_calendar_days(table: Table, dates: Mapping[Column, str]) -> tuple[bool, list[str]]:
    """Or else hours; with any warning. `dates` gives each column's flag.

    An event with no hour would seem to come before that day's admission, so one column of mostly
    bare dates makes them all so.
    """
    clocks = {
        own: table.query("extract/clocks", "the dates", column=own.sql).row(0, named=True)
        for own in dates
    }
    if zoned := [own for own in dates if own.has_zone]:
        midnights = [own["midnights"] for own in clocks.values() if own["at_midnight"] is not None]
        is_exact = all(midnights) and len({second for own in midnights for second in own}) < 2
        if len(zoned) < len(dates):
            cause = f"{zoned[0].name!r} has a time zone, and another of the dates has none"
        elif any(midnights) and not is_exact:
            bare = next(own for own in dates if clocks[own]["midnights"])
            cause = f"{bare.name!r} has a time zone but no real time of day, so its day is in doubt"
        else:
            return False, []
        cures = (
            f"{dates[own]} " + in_shell(f"timezone('America/New_York', {own.typed})")
            for own in zoned
        )
        raise EhrpowerError(f"{cause}. Name the hospitals' own zone, as in {' '.join(cures)}.")

    shares = {
        own: row["at_midnight"] for own, row in clocks.items() if row["at_midnight"] is not None
    }
    if not (bare_days := [own.name for own, share in shares.items() if share > 0.5]):
        return False, []
    warning = (
        f"{bare_days[0]!r} has no time of day in most records, so all the times are counted in "
        "calendar days."
    )
    return True, [warning] * (min(shares.values()) < 1)
