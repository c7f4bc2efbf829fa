"""The columns that `init` proposes where a run would not find them.

It proposes what a column's name and values both show. Where two could be meant, or a date's name
does not say what happened, it asks.
"""

import re
from typing import Any

from ehrpower.catalogue import DEFAULT_TYPE, DESIGNS, FAMILIES
from ehrpower.database.text import Sql
from ehrpower.errors import EhrpowerError, collect, in_shell, listed
from ehrpower.extract import likely_names as names
from ehrpower.extract.clusters import CLUSTER_NAMES
from ehrpower.extract.date_names import ADMISSION_NAMES, DISCHARGE_NAMES, dated
from ehrpower.extract.placeholders import find_placeholders
from ehrpower.extract.table import Column, Table
from ehrpower.outcomes import stays
from ehrpower.outcomes.endpoints import EVENT_NAMES, TIME_NAMES, has_durations
from ehrpower.study.model import Outcome, Study

_TIMES = ("los", "length_of_stay", "los_days", "days", "days_at_risk", "futime", "surtime")
_EVENTS = ("infected", "infection")
_ENDING = re.compile(r"(?i)(?<=.)([ _](date|dt|dttm|tm|ts))+$")
# A `site` may be a culture's, but these mean what they say.
_PLAIN_CLUSTERS = ("hospital", "cluster")

Proposal = tuple[dict[str, Any], list[str]]
"""Values by the study's keys, and warnings."""


def proposed_columns(table: Table, study: Study) -> Proposal:
    """For the keys that the study leaves open."""
    cluster, (outcome, warnings) = collect(
        lambda: _cluster(table, study), lambda: _outcome(table, study)
    )
    return cluster | outcome, warnings


def _cluster(table: Table, study: Study) -> dict[str, str]:
    has_clusters = study.design not in DESIGNS or "cluster" in DESIGNS[study.design].unit.settings
    if study.cluster or not has_clusters or _called(table, _PLAIN_CLUSTERS):
        return {}
    usual = _called(table, CLUSTER_NAMES)
    likely, is_plain = names.likely_clusters(table, bool(study.weight or study.trials), usual)
    if len(likely) > 1 or (likely and not is_plain):
        options = listed((f"--cluster {in_shell(own.name)}" for own in likely), "or")
        raise EhrpowerError(
            "The columns' names do not show which unit the trial will randomize. Say which, as in "
            f"{options}."
        )
    return {"cluster": likely[0].name} if likely and likely != usual else {}


def _outcome(table: Table, study: Study) -> Proposal:
    name = study.type or DEFAULT_TYPE
    if name not in FAMILIES or not FAMILIES[name].is_timed or study.trials:
        return {}, []
    outcomes = dict(enumerate(study.outcomes))
    found: dict[str, Any] = _stay(table, study)
    study = study.model_copy(update=found)
    if not stays.uses_dates(table, study, outcomes):
        if outcomes or (has_durations(table) and not table.find("--time", TIME_NAMES)):
            return {}, []  # It has NAME_time, NAME_event pairs.
        times = [own for own in _called(table, _TIMES) if own.is_number]
        found = {} if study.time or _called(table, TIME_NAMES) else _only("time", times)
        return found | _flag(table, study), []
    if outcomes or study.event or study.event_date or _called(table, ("event", *dated("event"))):
        return found, []
    events, warnings = _events(table, study)
    return found | events, warnings


def _stay(table: Table, study: Study) -> dict[str, str]:
    """The dates of admission and discharge, where a run would miss one and has no times either."""
    owners: list[Study | Outcome] = [study, *study.outcomes]
    if study.discharge_time or any(own.time for own in owners) or has_durations(table):
        return {}
    found: dict[str, str] = {}
    for key, usual, pattern in (
        ("admission_date", ADMISSION_NAMES, names.ADMISSION),
        ("discharge_date", DISCHARGE_NAMES, names.DISCHARGE),
    ):
        if not (getattr(study, key) or any(own.is_date for own in _called(table, usual))):
            if len(likely := names.matching(table, pattern)) != 1:
                return {}
            if not likely[0].is_date and _called(table, _TIMES):
                return {}
            found[key] = likely[0].name  # If it is no date, its refusal has the conversion.
    return found


def _flag(table: Table, study: Study) -> dict[str, str]:
    if study.event or _called(table, EVENT_NAMES):
        return {}
    return _only("event", _flags(table))


def _flags(table: Table) -> list[Column]:
    likely = [*names.matching(table, names.DEATH_FLAG), *_called(table, _EVENTS)]
    return [own for own in likely if not own.is_date]


def _events(table: Table, study: Study) -> Proposal:
    """The dates that are evidently outcomes, with any death last; or else a flag of death."""
    if (found := _dates_in_stay(table, study)) is None:
        return {}, []
    dates = {own: text for own, (text, _) in found.items()}
    harms, deaths, unclear, steps = (
        [own for own, (_, its_kind) in found.items() if its_kind == kind]
        for kind in (names.HARM, names.DEATH, names.UNCLEAR, names.PROCESS)
    )
    flags = _called(table, EVENT_NAMES) or _flags(table)
    if not harms and (unclear or not (deaths or len(flags) == 1)):
        raise EhrpowerError(_question({own: dates[own] for own in unclear + deaths}, flags, steps))
    warnings = [
        f"Took {_quoted(others)} for no outcome within the stay. To plan for one of those, pass "
        "it as --event-date."
        for others in [unclear + steps]
        if others
    ]
    if not (chosen := harms + deaths):
        return _flag(table, study), warnings
    short = [_ENDING.sub("", stays.outcome_name(own.name)) for own in chosen]
    is_distinct = len({name.casefold() for name in short}) == len(short)
    outcomes = [
        Outcome(name=name if is_distinct else own.name, event_date=dates[own])
        for name, own in zip(short, chosen, strict=True)
    ]
    return {"outcomes": outcomes}, warnings


def _question(dates: dict[Column, str], flags: list[Column], steps: list[Column]) -> str:
    options = [f"--event-date {in_shell(text)}" for text in dates.values()]
    options += [f"--event {in_shell(own.name)}" for own in flags]
    usual = "--event-date for its date, or --event for a 0/1 column of an event at discharge"
    return (
        "The columns' names do not show which is the trial's outcome. Say which, with "
        f"{listed(options, 'or') or usual}."
    ) + f" Dates of care, such as {_quoted(steps[:3])}, are not taken for one." * bool(steps)


def _dates_in_stay(table: Table, study: Study) -> dict[Column, tuple[str, str]] | None:
    """Those that only some stays have: each written without its placeholders, and its kind."""
    try:
        admission = stays.find_date(table, "", study.admission_date, ADMISSION_NAMES)
        discharge = stays.find_date(table, "", study.discharge_date, DISCHARGE_NAMES)
    except EhrpowerError:  # Reading the records will say what is wrong.
        return None
    others = [own for own in table.columns if own.is_date and own not in (admission, discharge)]
    stay, found = {"admission": admission.sql, "discharge": discharge.sql}, {}
    for column in others:
        text, sql = column.name, column.sql
        if stand_ins := find_placeholders(table, [admission, column], None).get(column):
            text, sql = stand_ins.emptied, Sql(f"({stand_ins.emptied})")
        is_within, share = table.query("extract/within_stay", "the dates", column=sql, **stay).row(
            0
        )
        kind = names.kind_of_date(column.name, share)
        if is_within:
            found[column] = text, kind
        elif kind == names.HARM and 0 < share < 1:  # It may be the outcome, followed for longer.
            found[column] = text, names.UNCLEAR
    return found


def _called(table: Table, usual: tuple[str, ...]) -> list[Column]:
    return [own for own in table.columns if own.is_called(usual)]


def _only(key: str, columns: list[Column]) -> dict[str, str]:
    return {key: columns[0].name} if len(columns) == 1 else {}


def _quoted(columns: list[Column]) -> str:
    return listed(repr(own.name) for own in columns)
