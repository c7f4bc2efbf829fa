"""Refuses an extract that is far past a limit, before its records are brought into memory."""

from collections.abc import Sequence

from ehrpower.errors import refuse
from ehrpower.extract.clusters import MAX_STRATA
from ehrpower.extract.covariates import MAX_LEVELS
from ehrpower.extract.records import Field, query_fields
from ehrpower.extract.table import Table
from ehrpower.study.model import MAX_CLUSTERS

MAX_DISTINCT_RECORDS = 10_000_000
# The counts here are estimates, so what is near a limit, or cheap, is left to the exact checks.
MARGIN, CHEAP = 1.5, 50_000

# The start of a field's key -> the flag that names it, and the most labels that it may have.
_MOST_LABELS = {
    "label": ("--cluster", MAX_CLUSTERS),
    "stratum": ("--strata", MAX_STRATA),
    "covariate": ("--covariates", MAX_LEVELS),
}


def refuse_excess(table: Table, fields: Sequence[Field], where: str | None) -> None:
    *counts, records = query_fields(table, "extract/variety", fields, where).row(0)
    problems = []
    for field, count in zip(fields, counts, strict=True):
        flag, most = _MOST_LABELS.get(field.key.rstrip("0123456789"), ("", count))
        if field.read_as == "VARCHAR" and count > max(MARGIN * most, CHEAP):
            problems.append(
                f"{field.name!r} has about {_roughly(count)} different values, and the limit for "
                f"{flag} is {most:,}. Is it a patient id? Name another column."
            )
    if not problems and records > MARGIN * MAX_DISTINCT_RECORDS:
        problems.append(too_many_records(f"about {_roughly(records)}"))
    refuse(problems)


def too_many_records(count: str) -> str:
    return (
        f"The study's columns make {count} distinct records, and the limit is "
        f"{MAX_DISTINCT_RECORDS:,}. Round the times or covariates, as in ceil(time), or take fewer "
        "months with --where."
    )


def _roughly(count: int) -> str:
    return f"{round(count, 1 - len(str(count))):,}"
