"""Decides how each column of text is read, from a survey of its values (see sql/load/)."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ehrpower.errors import in_shell
from ehrpower.sources.options import Options
from ehrpower.sources.staging import Staged

Survey = Mapping[str, Any]
"""A row of sql/load/survey.sql."""

# Spellings in order of preference. Those in one group may each read a column, and differently.
_NUMBERS = (("truth",), ("whole",), ("number",), ("point", "comma"))
_DATES = (("date",), ("dmy", "mdy", "ymd"))
_WORDS = {
    "point": "a decimal point",
    "comma": "a decimal comma",
    "dmy": "the day first",
    "mdy": "the month first",
    "ymd": "the year first",
}
# A column that is this nearly all numbers or dates was probably meant to be.
NEARLY = 0.8
LABEL = re.compile(r"(?i)hosp|clust|site|facility|cent(er|re)|ward|unit|(id|code|num|no)$")


@dataclass(frozen=True)
class Reading:
    spelling: str | None = None
    """None for text."""
    type: str = "VARCHAR"
    doubt: str | None = None
    """The refusal, if the column can be read in several ways."""
    note: str | None = None
    warnings: tuple[str, ...] = ()
    rules_out: tuple[str, ...] = ()
    """The macros that no surveyed value met, and that would change this reading if one did."""


def readings(staged: Staged, surveys: Mapping[int, Survey], options: Options) -> dict[int, Reading]:
    fitting = {n: _fitting(survey, n, staged) for n, survey in surveys.items()}
    # The columns that can be read in one way only show how the others are written.
    shown = {own[0]: staged.names[n] for n, own in fitting.items() if len(own) == 1}
    found = {}
    for number, survey in surveys.items():
        name, own = staged.names[number], fitting[number]
        if len(own) > 1:
            found[number] = _settled(name, survey, own, shown, staged, options)
        elif own:
            found[number] = _typed(name, survey, own[0])
        else:
            found[number] = _text(name, survey, number in staged.untyped, staged.finds_dates)
    return found


def _fitting(survey: Survey, number: int, staged: Staged) -> list[str]:
    if survey["has_bare_exponents"] and LABEL.search(staged.names[number]):
        return []  # The ward 3E1 is not 30.
    for group in (*_NUMBERS, *_DATES) if number in staged.untyped else _DATES * staged.finds_dates:
        if fitting := [own for own in group if survey[own] == survey["values"]]:
            return fitting
    return []


def _settled(
    name: str,
    survey: Survey,
    fitting: list[str],
    shown: Mapping[str, str],
    staged: Staged,
    options: Options,
) -> Reading:
    is_number = "point" in fitting
    given = options.decimal if is_number else options.date_order
    if given in fitting:
        return _typed(name, survey, given)
    votes = {own for own in (_NUMBERS if is_number else _DATES)[-1] if own in shown}
    if is_number and staged.usual_decimal:
        votes.add(staged.usual_decimal)
    if not given and len(votes) == 1 and votes <= {*fitting}:
        (spelling,) = votes
        note = f"Read {name!r} with {_WORDS[spelling]}, like {shown.get(spelling)!r}."
        is_usual = spelling == staged.usual_decimal
        return _typed(name, survey, spelling, None if is_usual else note)
    flag = "--decimal" if is_number else "--date-order"
    example = "1.234 or 1,234" if is_number else "03/04/2020"
    return Reading(
        doubt=f"{name!r} has values like {example}, which could have "
        f"{' or '.join(_WORDS[own] for own in fitting)}. Pass "
        f"{' or '.join(f'{flag} {own}' for own in fitting)}; or if they are codes, "
        f"--text {in_shell(name)}."
    )


def _typed(name: str, survey: Survey, spelling: str, note: str | None = None) -> Reading:
    warnings = []
    if spelling in ("truth", "whole"):
        type_name = "BOOLEAN" if spelling == "truth" else "BIGINT"
    elif f"{spelling}_is_round" in survey:
        type_name = "BIGINT" if survey[f"{spelling}_is_round"] else "DOUBLE"
        if survey["merges"] and type_name == "DOUBLE":
            warnings.append(
                f"{name!r} spells some numbers in two ways, like 1.1 and 1.10, which are now "
                "equal. If they are different labels, load again with --replace and list the "
                "column under --text."
            )
    else:
        return _dated(name, survey, spelling, note)
    return Reading(spelling, type_name, note=note, warnings=tuple(warnings))


def _dated(name: str, survey: Survey, spelling: str, note: str | None) -> Reading:
    type_name, warnings = "DATE" if survey["at_midnight"] else "TIMESTAMP", []
    if survey["has_short_year"]:
        warnings.append(f"{name!r} has two-digit years, which were read as 1969 to 2068.")
    if 0 < survey["date"] < survey["values"]:
        warnings.append(
            f"{name!r} mixes dates like 2020-03-04 and 25/03/2020. If a spreadsheet converted only "
            "some of them, it has probably swapped their days and months. Check the original."
        )
    return Reading(
        spelling,
        "TIMESTAMPTZ" if survey["has_offset"] else type_name,
        note=note,
        warnings=tuple(warnings),
        rules_out=tuple(sign for sign in ("has_short_year", "has_offset") if not survey[sign]),
    )


def _text(name: str, survey: Survey, is_untyped: bool, finds_dates: bool) -> Reading:
    least, warnings = NEARLY * survey["values"], []
    cure = "Mend them" + is_untyped * (
        ", or if they mean missing, load again with --replace and list them under --missing-values"
    )
    is_code = survey["has_zeros"] or survey["has_bare_exponents"]
    if is_untyped and max(survey["point"], survey["comma"]) >= least and not is_code:
        warnings.append(
            f"{name!r} stays text, as a few of its values are not numbers like the rest. {cure}."
        )
    elif (is_untyped or finds_dates) and survey["dmy"] + survey["mdy"] - survey["date"] >= least:
        warnings.append(
            f"{name!r} stays text, as some of its values are not dates, or have the day and month "
            f"the other way round. {cure}."
        )
    note = f"Merged values of {name!r} that differed only in stray spaces or Unicode form."
    return Reading(note=note if survey["has_padded_twins"] else None, warnings=tuple(warnings))
