"""Checks that a column says which records had an event. Polarity is never guessed."""

import re

import polars as pl

from ehrpower.database.text import as_typed, literal
from ehrpower.errors import counted
from ehrpower.extract.records import Field, count_where
from ehrpower.extract.table import Column

# More distinct values than this are not status codes, and may identify someone.
MAX_CODES = 6

_CENSORING = re.compile(r"(^|[\W_])(is)?(cnsr|cens|censor|censored|censoring)([\W_]|$)", re.I)


def indicator_field(key: str, column: Column) -> Field:
    """Text is read too, so that the refusal can show its codes."""
    return Field(
        key, column, "DOUBLE" if column.is_number or column.type == "BOOLEAN" else "VARCHAR"
    )


def censoring_problem(column: Column) -> str | None:
    """A refusal, if the column's name says that it marks the records *without* an event."""
    if column.is_expression or not _CENSORING.search(column.name):
        return None
    name = as_typed(column.name)
    return (
        f"{column.name!r} looks like a censoring flag, the opposite of an event flag. If 1 means "
        f"censored, pass {_flag(f'{name} = 0')}. If 1 means an event, pass {_flag(f'{name} = 1')}."
    )


def coding_problem(rows: pl.DataFrame, field: Field) -> str | None:
    """A refusal that shows the expression to pass, unless the values are 0/1 or boolean."""
    column = field.column
    name = f"({column.name})" if column.is_expression else as_typed(column.name)
    codes = rows.group_by(field.key).agg(pl.col("records").sum()).sort(field.key)
    values = codes[field.key].to_list()
    if field.read_as == "DOUBLE":
        wrong = count_where(rows, ~field.value.is_in([0.0, 1.0]))
        if wrong == 0:
            return None
        what = f"has other values in {counted(wrong, 'record')}"
        shown = [f"{value:g}" for value in values]
        showable = all(value in range(-9, 100) for value in values)
    else:
        what = f"is {'text' if column.is_text else column.type} in all {rows['records'].sum():,}"
        what += " records"
        shown = [literal(value) for value in values]
        # A value that only one record has may be that patient's, and not a code.
        showable = column.is_text and bool((codes["records"] > 1).all())

    start = f"An event must be 0/1 or boolean, but {column.name!r} {what}."
    if showable and len(values) <= MAX_CODES:
        options = " or ".join(_flag(f"{name} = {code}") for code in reversed(shown))
        return f"{start} Say which code is the event: {options}."
    test = "> 0" if column.is_number else "= 'yes'" if column.is_text else "IS NOT NULL"
    return f"{start} Say what counts as an event, as in {_flag(f'{name} {test}')}."


def _flag(condition: str) -> str:
    """The flag as typed in a shell."""
    return '--event "' + re.sub(r'(["\\$`])', r"\\\1", condition) + '"'
