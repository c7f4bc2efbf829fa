"""Dates such as 1900-01-01 and 9999-12-31, which a system writes where it has none.

A day is a placeholder if it looks like one and is years from every ordinary day of the study's
dates. So a real New Year's Day is none, even among dates that were shifted to the 2100s.
"""

from collections.abc import Collection
from dataclasses import dataclass

import polars as pl

from ehrpower.errors import counted, listed
from ehrpower.extract.records import FEW_RECORDS
from ehrpower.extract.table import Column, Table
from ehrpower.finding import Finding

YEARS_APART = 5
SECONDS_APART = (YEARS_APART - 1) * 365 * 86400

_YEAR, _MONTH, _DAY = pl.col("year"), pl.col("month"), pl.col("day")
_IS_UNREAL = ~_YEAR.is_between(1920, 2250).fill_null(False)
_IS_NEW_YEAR = ((_MONTH == 1) & (_DAY == 1)) | ((_MONTH == 12) & (_DAY >= 30))
_EPOCHS = (1950, 1959, 1960, 1969, 1970, 1980, 2000, 2049, 2050, 2078, 2079, 2099, 2100, 2199, 2200)
_IS_USUAL = _YEAR.is_in(_EPOCHS) | (pl.col("records") > FEW_RECORDS)
_LOOKS_SO = _IS_UNREAL | (_IS_NEW_YEAR & _IS_USUAL)


@dataclass(frozen=True)
class Placeholders:
    column: Column
    records: int
    words: str
    """Names them, unless they could be a patient's own dates, mistyped."""
    condition: str
    """As a user would write it. It holds for them and for no other date."""

    @property
    def emptied(self) -> str:
        return f"CASE WHEN {self.condition} THEN NULL ELSE {self.column.typed} END"

    def finding(self, impact: str, cure: str) -> Finding:
        seen = (
            f"{self.column.name!r} is {self.words} in {counted(self.records, 'record')}, which is "
            "a placeholder and no real date."
        )
        summary = "Some dates are placeholders, years from all the others."
        return Finding("placeholder-date", seen, impact, cure, summary)


def find_placeholders(
    table: Table, columns: Collection[Column], where: str | None
) -> dict[Column, Placeholders]:
    condition = table.condition(where)
    days = {
        own: table.query("extract/days", "the dates", column=own.sql, condition=condition)
        for own in columns
    }
    ordinary = set(pl.concat(days.values()).filter(~_LOOKS_SO)["year"])
    near = [year + gap for year in ordinary for gap in range(1 - YEARS_APART, YEARS_APART)]
    is_apart = _LOOKS_SO & ~_YEAR.is_in(near).fill_null(False) & bool(ordinary)
    found = {column: own.filter(is_apart).sort(pl.all()) for column, own in days.items()}
    return {column: _described(column, own) for column, own in found.items() if len(own)}


def _described(column: Column, days: pl.DataFrame) -> Placeholders:
    shown = days.filter(_IS_NEW_YEAR.fill_null(True) | (pl.col("records") > FEW_RECORDS))
    names = [
        "infinity" if year is None else f"{year:04}-{month:02}-{day:02}"
        for year, month, day, _ in shown.rows()
    ]
    is_named = len(days) == len(names) <= 3
    words = listed(names, "or") if is_named else "a day that is years from all the others"
    years = [str(own) for own in days["year"].drop_nulls().unique().sort()]
    among = f"= {years[0]}" if len(years) == 1 else f"IN ({', '.join(years)})"
    tests = [f"year({column.typed}) {among}"] * bool(years)
    tests += [f"isinf({column.typed})"] * days["year"].has_nulls()
    return Placeholders(column, int(days["records"].sum()), words, " OR ".join(tests))
