"""Competing events, such as death, which end a stay so that its outcome can no longer come.

The column says how the stay ends, whether or not the outcome came first. A record is a competing
event while it has no event, so one whose event is prevented takes its stay's own ending.
"""

import polars as pl

from ehrpower.catalogue import COMPETING_ANALYSIS
from ehrpower.errors import EhrpowerError, counted, refuse
from ehrpower.extract.records import Field, count_where, total
from ehrpower.extract.table import Table
from ehrpower.outcomes.endpoints import Endpoint
from ehrpower.outcomes.indicators import censoring_problem, indicator_field
from ehrpower.study.model import Outcome, Study

FLAG = "--competing-event"
# If this many stays with the event should end in the competing one, none is no chance.
SURELY_SOME = 10


def find_competing(
    table: Table, owner: Study | Outcome, number: int, end: Endpoint
) -> Field | None:
    """`owner` is the outcome, or the study if that lists none."""
    if owner.competing_event:
        column = table.column(FLAG, owner.competing_event)
    elif COMPETING_ANALYSIS not in (owner.analysis or ()):
        return None
    elif usual := table.find(FLAG, [f"{end.name}_competing"]):
        column = usual
    else:
        raise EhrpowerError(
            f"--analysis {COMPETING_ANALYSIS} needs to know which stays end in an event that "
            f"competes with {end.name}. Name a 0/1 column of those with {FLAG}."
        )
    if column == end.event.column:
        raise EhrpowerError(
            f"{FLAG} {column.name!r} is the event of {end.name} itself. Name another, or set "
            "competing_event only for the other outcomes, under [[outcomes]] in the study file."
        )
    refuse([problem] if (problem := censoring_problem(table, column, FLAG)) else [])
    return indicator_field(f"competing{number}", column)


def competing_warnings(rows: pl.DataFrame, end: Endpoint, last: Field | None) -> list[str]:
    """`last` is the time at which the stay ends."""
    if not end.competing:
        return []
    competes = (end.competing.value == 1) & (end.event.value == 0)
    if not count_where(rows, competes):
        return [
            f"{FLAG} {end.competing.name!r} is 1 in no record that is without {end.name}. It must "
            "be 1 wherever a stay ends in the competing event."
        ]
    events, warnings = count_where(rows, end.event.value == 1), []
    expected = events * count_where(rows, competes) / (total(rows) - events)
    if expected >= SURELY_SOME and not count_where(rows, (end.competing.value == 1) & ~competes):
        warnings.append(
            f"{FLAG} {end.competing.name!r} is never 1 in a stay that has {end.name}, so every "
            "prevented event is censored. If you know how those stays ended, let the column say so."
        )
    if last and (count := count_where(rows, competes & (end.time.value < last.value))):
        warnings.append(
            f"In {counted(count, 'record')} with a competing event and no {end.name}, "
            f"{end.time.name!r} ends before {last.name!r}. The competing event is taken to come at "
            f"that earlier time. If it came after follow-up had ended, make {FLAG} 0 there."
        )
    return warnings
