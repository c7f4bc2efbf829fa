"""Checks that a column says which records had an event. Polarity is never guessed."""

import re

import polars as pl

from ehrpower.database.text import literal
from ehrpower.errors import counted, in_shell
from ehrpower.extract.records import FEW_RECORDS, Field
from ehrpower.extract.table import Column

# More distinct values than this are not status codes, and may identify someone.
MAX_CODES = 6
# A usual status is shown however few records have it.
_STATUS = re.compile(r"\w|yes|no|true|false|alive|dead|died|death|expired|censored|event", re.I)

_CENSORING = re.compile(r"(^|[\W_])(is)?(cnsr|cens|censor|censored|censoring)([\W_]|$)", re.I)


def indicator_field(key: str, column: Column) -> Field:
    """Text is read too, so that the refusal can show its codes."""
    return Field(key, column, "DOUBLE" if column.reads_as_number else "VARCHAR")


def censoring_problem(column: Column, flag: str = "--event") -> str | None:
    """A refusal, if the column's name says that it marks the records *without* an event."""
    if column.is_expression or not _CENSORING.search(column.name):
        return None
    return (
        f"{column.name!r} looks like a censoring flag, the opposite of an event flag. If 1 means "
        f"censored, pass {flag} {in_shell(f'{column.typed} = 0')}. If 1 means an event, pass "
        f"{flag} {in_shell(f'{column.typed} = 1')}."
    )


def coding_problem(rows: pl.DataFrame, field: Field, flag: str) -> str | None:
    """A refusal that shows the expression to pass, unless the values are 0/1 or boolean."""
    column, name = field.column, field.column.typed
    counts = dict(rows.group_by(field.key).agg(pl.sum("records")).sort(field.key).rows())
    if field.read_as == "DOUBLE":
        wrong = sum(count for value, count in counts.items() if value not in (0, 1))
        if wrong == 0:
            return None
        what = f"has other values in {counted(wrong, 'record')}"
        codes = [f"{value:g}" for value in counts if value in range(-9, 100)]
    else:
        kind = "text" if column.is_text else column.type
        what = f"is {kind} in all {counted(sum(counts.values()), 'record')}"
        codes = [
            literal(value)
            for value, count in counts.items()
            if column.is_text and (count > FEW_RECORDS or _STATUS.fullmatch(value))
        ]

    start = f"An event must be 0/1 or boolean, but {column.name!r} {what}."
    if {"0", "1"} <= counts.keys():
        cure = in_shell(f"TRY_CAST({name} AS INTEGER)")
        return f"{start} Pass {flag} {cure}, which makes any other text missing."
    if len(codes) == len(counts) <= MAX_CODES:
        options = " or ".join(f"{flag} {in_shell(f'{name} = {code}')}" for code in codes[::-1])
        return f"{start} Say which code is the event: {options}."
    test = "> 0" if column.is_number else "= 'yes'" if column.is_text else "IS NOT NULL"
    return f"{start} Say what counts as an event, as in {flag} {in_shell(f'{name} {test}')}."
