"""The column that says when each record is from."""

from ehrpower.errors import EhrpowerError
from ehrpower.extract.table import Column, Table
from ehrpower.study.model import Outcome, Study


def find_date(table: Table, study: Study, outcomes: list[Outcome]) -> Column | None:
    if not study.date:
        return None
    column = table.column("--date", study.date)
    for own in outcomes:
        if column.name in (own.column, own.time, own.event, own.event_date):
            raise EhrpowerError(
                f"--date {column.name!r} is part of the outcome {own.name}, so it would split the "
                "records by their outcome. Use one that every record has, such as the admission's."
            )
    return column
