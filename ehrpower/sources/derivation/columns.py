"""The columns of the derived table: those that are made, and those that carry over."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from ehrpower.database.text import Sql, identifier
from ehrpower.errors import EhrpowerError
from ehrpower.extract.table import Column
from ehrpower.outcomes.endpoints import DISCHARGE_NAMES
from ehrpower.sources.derivation.inputs import Inputs
from ehrpower.sources.derivation.windows import column_names, outcome_columns

SUFFIX = "_raw"


@dataclass(frozen=True)
class Layout:
    columns: list[Sql]
    joins: list[str]
    renamed: list[tuple[str, str]]
    patient: str
    """The patient's column."""


def layout_of(inputs: Inputs) -> Layout:
    """A carried column gets a suffix if its name is taken, or if a run would misread it."""
    rules, carried = inputs.rules, _carried(inputs)
    kind = "TIMESTAMP" if inputs.has_clock else "DATE"
    made = {
        "admission_date": f"CAST(stay.admitted AS {kind})",
        "discharge_date": f"CAST(stay.discharged AS {kind})",
    }
    patient = inputs.patient_id.column
    if patient.is_expression:
        made["patient_id"] = "stay.patient"
    taken = [*made, *(name for own in rules.outcomes for name in column_names(own).values())]
    if twice := [own for own in taken if [*map(_plain, taken)].count(_plain(own)) > 1]:
        raise EhrpowerError(
            f"Two of the columns that [derive] makes would be called {twice[0]!r}. Give that one "
            "of [[derive.outcomes]] another name."
        )
    reserved = {*map(_plain, taken), *_misread([own for _, own in carried])}
    given = {_plain(own.name) for _, own in carried}
    used: set[str] = set()
    names: dict[str, str] = {}
    columns, renamed = [], []
    for owner, column in carried:
        name = column.name
        if _plain(name) in reserved or name.casefold() in used:
            while _plain(name) in reserved | given or name.casefold() in used:
                name += SUFFIX
            renamed.append((column.name, name))
        used.add(name.casefold())
        names.setdefault(column.name, name)
        alias = f" AS {identifier(name)}" * (name != column.name)
        columns.append(Sql(f"{owner}.{column.sql}{alias}"))
    columns += [Sql(f"{value} AS {name}") for name, value in made.items()]
    columns += [sql for each in enumerate(rules.outcomes) for sql in outcome_columns(*each)]
    joins = {
        "last_part": "JOIN derive_source AS last_part ON last_part.derive_row = stay.last_row",
        "site": "LEFT JOIN derive_hospitals AS site ON site.derive_row = stay.hospital",
    }
    needed = [sql for name, sql in joins.items() if any(owner == name for owner, _ in carried)]
    return Layout(columns, needed, renamed, names.get(patient.name, "patient_id"))


def _carried(inputs: Inputs) -> list[tuple[str, Column]]:
    """Each with its table's alias in sql/derive/baseline.sql."""
    carried = [
        ("last_part" if own in inputs.from_last_row else "first_part", own)
        for own in inputs.stays.table.columns
    ]
    if key := inputs.hospitals:
        carried += [("site", own) for own in key.source.table.columns if own != key.column]
    return carried


def _misread(columns: Sequence[Column]) -> set[str]:
    """The names that a run would take for a number of days, or for the outcome."""
    names = {own.name.casefold() for own in columns}
    found = set(DISCHARGE_NAMES) | ({"time", "event"} if {"time", "event"} <= names else set())
    for own in columns:
        stem = re.fullmatch(r"(.+)_time", own.name.casefold(), re.DOTALL)
        if stem and f"{stem[1]}_event" in names and not own.is_number:
            found |= {own.name, f"{stem[1]}_event"}
    return set(map(_plain, found))


def _plain(name: str) -> str:
    """A run finds a column whatever its case, spaces and underscores."""
    return re.sub(r"[\s_]", "", name.casefold())
