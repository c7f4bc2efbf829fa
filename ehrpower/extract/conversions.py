"""The expression that turns a column into a number or a date, chosen from how it is written."""

import re
from datetime import datetime

from ehrpower.database.text import literal
from ehrpower.errors import in_shell
from ehrpower.extract.date_names import ADMISSION_NAMES
from ehrpower.extract.numerals import number_cure
from ehrpower.extract.table import Column, Table

# Each way to write a date as a number: the numbers of 1980 to 2040, and how to read it.
_NUMBERED = {
    "a number like 20200304": (19_800_000, 20_400_000, "strptime({}::BIGINT::VARCHAR, '%Y%m%d')"),
    "Excel's count of days": (29_221, 51_136, "DATE '1899-12-30' + floor({})::INT"),
    "SAS's or Stata's count of days": (7_305, 29_220, "DATE '1960-01-01' + floor({})::INT"),
    "R's count of days": (3_652, 25_567, "DATE '1970-01-01' + floor({})::INT"),
    "SAS's count of seconds": (6.3e8, 2.5e9, "TIMESTAMP '1960-01-01' + to_seconds({})"),
    "Unix's count of seconds": (3.1e8, 2.2e9, "TIMESTAMP '1970-01-01' + to_seconds({})"),
}
_NO_DATE = ("0", "-1", "99999999")
_CLOCKS = ("", " %H:%M", " %H:%M:%S", " %H:%M:%S.%f", " %I:%M %p", " %I:%M:%S %p", "T%H:%M:%S")
# By their order. A short year goes first, as DuckDB would read 24 as a long one.
_DAYS = {
    "the year comes first": ["%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y%m%d"],
    "the day comes first": [f"%d{by}%m{by}%{year}" for year in "yY" for by in "/-."],
    "the month comes first": [f"%m{by}%d{by}%{year}" for year in "yY" for by in "/-."],
    "the month is a word": ["%d-%b-%y", "%d-%b-%Y", "%d%b%Y", "%d %b %Y", "%b %d, %Y"],
}


def conversion_cure(table: Table, column: Column, flag: str) -> str:
    """Sentences that say how to make a number of a column that is none."""
    if column.is_text:
        values = table.common_values(column)
        return number_cure(column.typed, values, lambda sql: f"{flag} {in_shell(sql)}")
    if column.type == "INTERVAL":
        return f"For days, pass {flag} {in_shell(f'epoch({column.typed}) / 86400')}."
    starts = [own for own in table.columns if own.is_date and own.is_called(ADMISSION_NAMES)]
    if column.is_date and len(starts) == 1 and starts[0] != column:
        days = f"date_diff('day', {starts[0].typed}, {column.typed})"
        return f"For the days since admission, pass {flag} {in_shell(days)}."
    return "Name another column, or convert it with an expression."


def date_cure(table: Table, column: Column, flag: str) -> str:
    """Sentences that say how to make a date of a column that is none. They offer each reading that
    fits the values. One that meets another value fails, and does not lose it."""
    values = table.common_values(column)["value"].to_list()
    if not any(values):
        return "It is empty in every row, so name another column."
    ways = _numbered(column, values) if column.is_number else _written(column, values)
    if not ways:
        return (
            "No usual format reads all of its values. Name another column, correct them, or "
            "convert them with an expression."
        )
    emptied = " Text with no digits in it is then empty." * any(map(str.isalpha, values))
    if len(ways) == 1:
        return f"Convert it with {flag} {in_shell(*ways.values())}.{emptied}"
    cures = (f"If {what}, pass {flag} {in_shell(sql)}." for what, sql in ways.items())
    return f"Its values cannot tell how to read it. {' '.join(cures)}{emptied}"


def _numbered(column: Column, values: list[str]) -> dict[str, str]:
    numbers, name = sorted(float(own) for own in values), column.typed
    for code in _NO_DATE:
        if float(code) in numbers:
            numbers.remove(float(code))
            name = f"nullif({name}, {code})"
    return {
        f"it is {what}": form.format(name)
        for what, (least, most, form) in _NUMBERED.items()
        if numbers and least <= numbers[len(numbers) // 2] <= most
    }


def _written(column: Column, values: list[str]) -> dict[str, str]:
    dated, ways = [own for own in values if re.search("[1-9]", own)], {}
    if all(re.fullmatch(r"\d{4}[ -]?Q[1-4]", own, re.I) for own in values):
        year, quarter = f"left({column.typed}, 4)::INT", f"right({column.typed}, 1)::INT"
        return {"it is a quarter": f"make_date({year}, 3 * {quarter} - 2, 1)"}
    for what, days in _DAYS.items():
        if dated and (formats := _formats_of(dated, days)):
            listed = ", ".join(map(literal, formats))
            sql = f"strptime({column.typed}, {listed if len(formats) == 1 else f'[{listed}]'})"
            if len(dated) < len(values):  # Words for missing, blanks and 00/00/0000.
                sql = f"CASE WHEN regexp_matches({column.typed}, '[1-9]') THEN {sql} END"
            ways[what] = sql
    return ways


def _formats_of(values: list[str], days: list[str]) -> list[str]:
    """The formats that together read all the values, if some do."""
    formats, used = [day + clock for day in days for clock in _CLOCKS], list[str]()
    for value in values:
        if not any(_reads(own, value) for own in used):
            if not (found := next((own for own in formats if _reads(own, value)), None)):
                return []
            used.append(found)
    return sorted(used, key=formats.index)


def _reads(form: str, value: str) -> bool:
    try:
        datetime.strptime(value, form)
    except ValueError:
        return False
    return True
