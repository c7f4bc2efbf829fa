"""Checks that a column says which records had an event. Polarity is never guessed."""

import re
from collections.abc import Collection
from dataclasses import dataclass

import polars as pl

from ehrpower.database.text import literal
from ehrpower.errors import counted, in_shell
from ehrpower.extract.placeholders import find_placeholders
from ehrpower.extract.records import Field, count_where, total
from ehrpower.extract.table import Column, Table
from ehrpower.outcomes.codings import code_cure, is_unknown, plain_text, word_cure, yes_and_no
from ehrpower.study.model import Study

OFTEN = 0.1

_CENSORING = re.compile(r"(^|[\W_])(is)?(cnsr|cens|censor|censored|censoring)([\W_]|$)", re.I)
_DENOMINATOR = re.compile(
    r"n|(n|no|num|number|total|all|eligible)?(of)?(total|denom|denominator|trials|atrisk|eligible"
    r"|population|stays|admissions|admits|discharges|attendances|visits|encounters|patients|cases"
    r"|pts|encs|pop|census|volume|size|residents|people|persons|subjects|enrolled|episodes"
    r"|records|births|deliveries|procedures|surgeries|tests|tested)(n|count|cnt|total)?"
)
_EXPOSURE = re.compile(r"(patient|pt|bed|person|line|device|catheter|vent|ventilator)(days|years)")
# A table that has one of these has a row for each stay, and not counts of many.
_OF_ONE_STAY = (
    "discharge_time",
    "time_to_discharge",
    "encounter_id",
    "stay_id",
    "mrn",
    "patient_id",
)


def indicator_field(key: str, column: Column) -> Field:
    """Text is read too, so that the refusal can show its codes."""
    return Field(key, column, "DOUBLE" if column.reads_as_number else "VARCHAR")


def is_often_empty(rows: pl.DataFrame, field: Field) -> bool:
    """Often enough for an empty value to be the table's way of saying that there was no event."""
    return count_where(rows, field.value.is_null()) > OFTEN * total(rows)


def censoring_problem(table: Table, column: Column, flag: str = "--event") -> str | None:
    """A refusal, if the column's name says that it marks the records *without* an event."""
    if column.is_expression or not _CENSORING.search(column.name):
        return None
    start = f"{column.name!r} looks like a censoring flag, the opposite of an event flag."
    name = column.typed
    if column.is_text:
        values = table.common_values(column)["value"].to_list()
        yes, no = (", ".join(map(literal, own)) for own in yes_and_no(values))
        if not (yes and no):
            return f"{start} Say which records had the event, with a condition in {flag}."
        text = plain_text(name, values)
        cure = f"CASE WHEN {text} IN ({no}) THEN 1 WHEN {text} IN ({yes}) THEN 0 END"
        return f"{start} If {yes} means censored, pass {flag} {in_shell(cure)}."
    if column.is_number:
        codes = [own for own in table.common_values(column)["value"] if is_unknown(own)]
        name = f"CASE WHEN {name} NOT IN ({', '.join(codes)}) THEN {name} END" if codes else name
    return (
        f"{start} If 1 means censored, pass {flag} {in_shell(f'{name} = 0')}. If 1 means an event, "
        f"pass {flag} {in_shell(f'{name} = 1')}."
    )


@dataclass(frozen=True)
class Indicator:
    """A column that must be 0 or 1, and the `flag` that names it."""

    table: Table
    study: Study
    field: Field
    flag: str

    def problem(self, rows: pl.DataFrame) -> str | None:
        """A refusal that shows the expression to pass, unless the values are 0/1 or boolean."""
        column, value = self.field.column, self.field.value
        if self.field.read_as != "DOUBLE":
            what = f"is {column.kind} in all {counted(total(rows), 'record')}"
        elif wrong := count_where(rows, ~value.is_in([0.0, 1.0])):
            what = f"has other values in {counted(wrong, 'record')}"
        else:
            return None
        return f"An event must be 0/1 or boolean, but {column.name!r} {what}. {self._cure(rows)}"

    def if_missing(self, rows: pl.DataFrame) -> list[str]:
        """A cure, if the empty values may be all the records that are without the event."""
        column, value = self.field.column, self.field.value
        if not is_often_empty(rows, self.field):
            return []
        if self.field.read_as != "DOUBLE":  # Its own refusal says what to make of them.
            words = rows[self.field.key].drop_nulls().unique()
            is_one_sided = column.is_date or all(
                yes_and_no([own])[0] or is_unknown(own) for own in words
            )
            return [
                f"An empty {column.name!r} may mean no event, so do not drop those."
            ] * is_one_sided
        if set(rows.select(value.drop_nulls().unique()).to_series()) != {1}:
            return []
        cure = in_shell(f"coalesce({column.typed}::INTEGER, 0)")
        return [
            f"{column.name!r} is never 0, so every record that is complete has the event. If it is "
            f"empty where there was none, pass {self.flag} {cure}."
        ]

    def _cure(self, rows: pl.DataFrame) -> str:
        column, name = self.field.column, self.field.column.typed
        counts = dict(rows.group_by(self.field.key).agg(pl.sum("records")).rows())
        if column.is_date:
            return self._date_cure()
        if not (column.is_text or column.reads_as_number):
            return f"Say what counts as an event, with a condition in {self.flag}."
        if column.is_text:
            number = (
                self.field.value.str.strip_chars().cast(pl.Float64, strict=False).fill_nan(None)
            )
            numbers = dict(rows.group_by(number).agg(pl.sum("records")).drop_nulls().rows())
            if all(own in (0, 1) or is_unknown(f"{own:g}") for own in numbers):
                has_empty = "" in self.table.common_values(column)["value"] or self._has_nulls()
                return word_cure(name, counts, self.flag, has_empty)
            if sum(numbers.values()) < total(rows) / 2:
                return word_cure(name, counts, self.flag)
            name, counts = f"TRY_CAST({name} AS DOUBLE)", numbers
        is_coded = all(own in (0, 1) or is_unknown(f"{own:g}") for own in counts)
        is_count = not is_coded and all(own % 1 == 0 for own in counts)
        cure = self._denominator_cure() if is_count else None
        return cure or code_cure(name, counts, self.flag, self._if_counts(name, counts))

    def _has_nulls(self) -> bool:
        sql = self.field.column.sql
        rows, filled, *_ = self.table.query("extract/spread", "it", column=sql, other=sql).row(0)
        return bool(filled < rows)

    def _date_cure(self) -> str:
        column = self.field.column
        dates = [own for own in (column, *self.table.columns) if own.is_date]
        found = find_placeholders(self.table, dict.fromkeys(dates), None).get(column)
        cure = in_shell(f"{found.emptied if found else column.typed} IS NOT NULL")
        stand_in = f", or is {found.words}," if found else ""
        return f"If it is empty{stand_in} where there was none, pass {self.flag} {cure}."

    def _if_counts(self, name: str, values: Collection[float]) -> str:
        if self.flag == "--competing-event":
            return ""
        weight = self.study.weight
        flag = f"--trials {in_shell(weight)} in place of --weight" if weight else "--trials"
        cure = "--type count" + " and name it in --outcome" * (self.flag != "--outcome")
        has_stays = any(own.is_called(_OF_ONE_STAY) for own in self.table.columns)
        is_count = {0, 1, 2} <= {*values} <= {*range(len(values) + 3)}  # With no 99 for unknown.
        if has_stays and is_count:
            cure += f", or for whether it had any, {self.flag} {in_shell(f'{name} > 0')}"
        return (
            f"If it counts the events among several records, give their number with {flag}; if "
            f"one record's own, pass {cure}."
        )

    def _denominator_cure(self) -> str | None:
        """Any test of a numerator, such as > 0, would make one record of a row of many."""
        column = self.field.column
        plain = {own: re.sub(r"[\W_]", "", own.name.lower()) for own in self.table.columns}
        outcome = "" if self.flag == "--outcome" else f" --outcome {in_shell(column.name)}"
        trials = f"--type binary{outcome} --trials" if outcome else "--trials"
        ways = {
            _DENOMINATOR: ("among several records, give their number", trials),
            _EXPOSURE: ("in a time at risk, give that", f"--type count{outcome} --exposure"),
        }
        cures = [
            f"If it counts the events {what} with {flags} {in_shell(own.name)}"
            + " in place of --weight" * (own.name.lower() == str(self.study.weight).lower())
            + "."
            for pattern, (what, flags) in ways.items()
            for own, name in plain.items()
            if own.is_number and own != column and pattern.fullmatch(name)
            if self.table.query(
                "extract/never_exceeds", "it", events=column.sql, most=own.sql
            ).item()
        ]
        return " ".join(cures) if cures and self.flag != "--competing-event" else None
