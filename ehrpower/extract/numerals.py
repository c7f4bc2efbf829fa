"""How to read a column of text as numbers without losing some of them.

A bare TRY_CAST makes "> 89" and "1,250" missing, and those are the oldest and the dearest stays.
The functions take the rows of sql/extract/common_values.sql.
"""

import re
from collections.abc import Callable

import polars as pl

from ehrpower.database.text import literal
from ehrpower.errors import counted

_BOUNDED = re.compile(r"([<>≤≥]=?) ?(\d+(?:\.\d+)?)|\d+(\.\d+)? ?\+")
_WITH_COMMA = re.compile(r"[-+]?\d+(,\d+)+(\.\d+)?")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?")
_SUPPRESSED = re.compile(r"<(=?) ?(\d+)|\*+|suppressed|masked", re.I)
# Up to this share of a column, values with digits in them are typing slips.
SLIPS = 0.01


def is_mostly_numbers(values: pl.DataFrame) -> bool:
    readable = sum(rows for value, rows in _others(values).items() if _is_written_number(value))
    return not values.is_empty() and values["numbers"][0] + readable > _total(values) / 2


def number_cure(name: str, values: pl.DataFrame, offer: Callable[[str], str]) -> str:
    """Sentences that say how to convert the column. `offer` words an expression, with its flag."""
    others, remarks = _others(values), ""
    lost = {value: rows for value, rows in others.items() if not _is_written_number(value)}
    garbled = sum(rows for value, rows in lost.items() if re.search(r"\d", value))
    if garbled > SLIPS * _total(values):
        return (
            f"It has digits among other signs, such as a unit or a range, in "
            f"{counted(garbled, 'row')}. A conversion would lose those, so first take the signs "
            "out, with replace() or in the file."
        )
    if not is_mostly_numbers(values):
        return "Most of its values are not numbers. Name another column, or recode it with CASE."
    if bounded := sum(rows for value, rows in others.items() if _BOUNDED.fullmatch(value)):
        name = f"regexp_replace({name}, '[<>≤≥=+]', '', 'g')"
        remarks += f" That takes a limit, such as > 89, at its number in {counted(bounded, 'row')}."
    if lost:
        remarks += (
            f" It makes the other text missing, in {counted(sum(lost.values()), 'row')}, so first "
            "fill in any that stands for a number."
        )
    if not (commas := [value for value in others if _WITH_COMMA.fullmatch(value)]):
        return f"Convert it, as in {offer(f'TRY_CAST({name} AS DOUBLE)')}.{remarks}"
    ways = {
        "separates thousands": ("", all(map(_THOUSANDS.fullmatch, commas))),
        "is the decimal mark": (".", all(re.fullmatch(r"[^,.]*,\d+", own) for own in commas)),
    }
    cures = [
        f"If its comma {role}, pass "
        + offer(f"TRY_CAST(replace({name}, ',', '{mark}') AS DOUBLE)")
        + "."
        for role, (mark, fits) in ways.items()
        if fits
    ]
    return " ".join(cures) + remarks if cures else "Its commas are of two kinds. Correct them."


def unsuppressed(name: str, values: pl.DataFrame) -> str | None:
    """An expression for counts with a middling one in place of each suppressed count, if any is."""
    others = _others(values)
    marks = [found for value in sorted(others) if (found := _SUPPRESSED.fullmatch(value))]
    if not marks:
        return None
    for mark in sorted(marks, key=lambda own: -len(own[0])):  # <1 is also the start of <11.
        middle = (int(mark[2] or 5) + 1) // 2 if mark[2] != "1" or mark[1] else 0
        name = f"replace({name}, {literal(mark[0])}, '{middle}')"
    if any(map(_THOUSANDS.fullmatch, others)):
        name = f"replace({name}, ',', '')"
    is_all = len(marks) == len(others) and "" not in values["value"]
    return f"{name}::INTEGER" if is_all else f"TRY_CAST({name} AS DOUBLE)"


def _is_written_number(value: str) -> bool:
    return bool(_BOUNDED.fullmatch(value) or _WITH_COMMA.fullmatch(value))


def _others(values: pl.DataFrame) -> dict[str, int]:
    """The text that is no plain number, and is not blank."""
    return dict(values.filter(~pl.col("is_number"), pl.col("value") != "")["value", "rows"].rows())


def _total(values: pl.DataFrame) -> int:
    return 0 if values.is_empty() else int(values["numbers"][0]) + sum(_others(values).values())
