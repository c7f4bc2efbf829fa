"""Reads the records that a study uses, and lists all that is wrong with them."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import polars as pl

from ehrpower.database.gateway import Database
from ehrpower.errors import EhrpowerError, refuse
from ehrpower.extract import records
from ehrpower.extract.balance import Balance, read_balance
from ehrpower.extract.clusters import MAX_STRATA
from ehrpower.extract.counts import as_records
from ehrpower.extract.covariates import MAX_LEVELS, covariate_problems, covariate_warnings
from ehrpower.extract.modifiers import multiplier_problems, strength_problems
from ehrpower.extract.patients import one_row_each
from ehrpower.extract.records import Field, count_where, total
from ehrpower.extract.roles import OutcomeColumns, Roles, find_roles
from ehrpower.extract.summary_rows import summary_problem, summary_rows
from ehrpower.extract.table import Table
from ehrpower.study.model import MAX_CLUSTERS, Study

MAX_DISTINCT_RECORDS = 10_000_000
# The counts here are estimates, so what is near a limit, or cheap, is left to the exact checks.
MARGIN, CHEAP = 1.5, 50_000

# The start of a field's key -> the flag that names it, and the most labels that it may have.
_MOST_LABELS = {
    "label": ("--cluster", MAX_CLUSTERS),
    "stratum": ("--strata", MAX_STRATA),
    "covariate": ("--covariates", MAX_LEVELS),
}


@dataclass
class Examined:
    table: Table
    roles: Roles
    problems: list[str]
    warnings: list[str] = field(default_factory=list)
    rows: pl.DataFrame | None = None
    """The distinct complete records, unless they could not be read."""
    sound: list[OutcomeColumns] = field(default_factory=list)
    """The kinds of outcome whose values have no problem."""
    balance: Balance | None = None
    excluded: int = 0
    incomplete: int = 0
    missing: dict[str, int] = field(default_factory=dict)
    dropping_doubts: list[str] = field(default_factory=list)
    """Why it may have been wrong to drop the incomplete records."""
    census: pl.DataFrame | None = None
    """If some eligible records were not kept: each cluster's `label`, its eligible `records`, how
    many lack each field, under its key, and whether any `outlasts` the lag."""

    @property
    def cluster(self) -> Field | None:
        """Two samples have none."""
        grouping = self.roles.grouping
        return grouping.cluster if grouping and grouping.profiled else None

    @property
    def needed(self) -> list[Field]:
        """The fields that a record must have, with the patient's."""
        patients = self.roles.patients
        return [*self.roles.needed, *([patients.field] if patients else [])]


def examine(database: Database, study: Study) -> Examined:
    """`study` has its defaults spelled out."""
    table = Table(database, study.table)
    roles = find_roles(table, study)
    examined = Examined(table, roles, list(roles.problems))
    try:
        if roles.fields:
            _judge(examined, rows := _read(examined, study), study)
            if roles.grouping and not examined.problems:
                examined.balance = read_balance(table, study, roles.units, roles.balance, rows)
                examined.warnings += examined.balance.warnings if examined.balance else []
    except EhrpowerError as error:
        examined.problems += error.problems
    examined.problems = list(dict.fromkeys(examined.problems))
    return examined


def _read(examined: Examined, study: Study) -> pl.DataFrame:
    table, roles, warnings = examined.table, examined.roles, examined.warnings
    _refuse_excess(table, roles.fields, study.where)
    patients, trials = roles.patients, roles.counts.trials if roles.kinds else None
    fields = [*roles.fields, *filter(None, [trials])]
    rows, unmet = records.read_records(table, fields, study.where, patients.sql if patients else {})
    rows = as_records(rows, roles.kinds[0].responses[0], trials) if trials else rows
    warnings += roles.counts.warnings
    if len(rows) > MAX_DISTINCT_RECORDS:
        raise EhrpowerError(_too_many_records(f"{len(rows):,}"))
    read = total(rows)
    # Before selecting, which would pass over a misspelt group.
    warnings += records.label_warnings(rows, roles.units[:1])
    rows = eligible = roles.grouping.select(rows) if roles.grouping else rows
    for kind in roles.kinds:
        rows, exclusions = kind.prepare(rows)
        warnings += exclusions
    examined.excluded = unmet + read - total(rows)
    needed, cluster = examined.needed, examined.cluster
    examined.missing = {own.name: count_where(rows, own.value.is_null()) for own in needed}

    is_dropping = study.missing == "drop"
    is_whole = not any(examined.missing.values())
    cures = [] if is_whole else [own for kind in roles.kinds for own in kind.if_missing(rows)]
    complete, sentence = records.handle_missing(rows, needed, is_dropping, cures, cluster)
    examined.incomplete = total(rows) - total(complete)
    examined.dropping_doubts = cures * is_dropping
    if cluster and total(complete) < total(eligible):
        examined.census = _census(eligible, rows, cluster, needed)
    if sentence:
        (warnings if is_dropping else examined.problems).insert(0, sentence)
    warnings += patients.warnings(complete) if patients else []
    if not (patients and patients.keeps_first and roles.grouping):
        return complete
    first, exclusions = patients.first_stays(complete, roles.grouping.cluster)
    examined.excluded += total(complete) - total(first)
    warnings += exclusions
    return first


def _census(
    eligible: pl.DataFrame, lasting: pl.DataFrame, cluster: Field, needed: Sequence[Field]
) -> pl.DataFrame:
    count = pl.col("records")
    lacking = {own.key: (count * own.value.is_null()).sum() for own in needed if own != cluster}
    counts = eligible.group_by(cluster.key).agg(count.sum(), **lacking).drop_nulls(cluster.key)
    return counts.with_columns(
        outlasts=cluster.value.is_in(lasting[cluster.key].unique().implode())
    )


def _judge(examined: Examined, rows: pl.DataFrame, study: Study) -> None:
    roles, problems, warnings = examined.roles, examined.problems, examined.warnings
    examined.rows = rows
    # An outcome in words is refused, with a cure that sees to its spellings too.
    outcomes = [own for kind in roles.kinds for own in kind.fields]
    labels = [own for own in roles.needed[1:] if own not in outcomes]
    warnings += records.label_warnings(rows, labels) + roles.warnings
    if roles.grouping:
        problems += roles.grouping.problems(rows)
        if roles.patients and not roles.patients.keeps_first:
            patients = one_row_each(rows, roles.grouping.cluster, roles.grouping.strata)
            warnings += roles.grouping.warnings(patients, "patient")
        else:
            warnings += roles.grouping.warnings(rows, "record")
    for kind in roles.kinds:
        if own := kind.problems(rows):
            problems += _blaming_summaries(examined, study, kind, own)
        else:
            examined.sound.append(kind)
            warnings += kind.warnings(rows)
    problems += covariate_problems(rows, roles.covariates, roles.units[:1])
    problems += [each for own in roles.strengths.values() for each in strength_problems(rows, own)]
    if roles.multiplier and roles.units:
        problems += multiplier_problems(rows, roles.multiplier, roles.units)
    warnings += covariate_warnings(rows, roles.covariates)


def _blaming_summaries(
    examined: Examined, study: Study, kind: OutcomeColumns, problems: list[str]
) -> list[str]:
    """A total's row has values that no record can. The cure is to leave it out, not to recode."""
    rows, units = examined.rows, examined.roles.units if examined.cluster else []
    assert rows is not None
    for unit in units:
        if not (sizes := summary_rows(rows, unit)):
            continue
        others = rows.filter(~unit.value.is_in(list(sizes)))
        if len(others) and not {*problems} <= {*(left := kind.problems(others))}:
            return [summary_problem(study, unit, sizes), *left]
    return problems


def _refuse_excess(table: Table, fields: Sequence[Field], where: str | None) -> None:
    """If the extract is far past a limit, before its records are brought into memory."""
    *counts, distinct = records.query_fields(table, "extract/variety", fields, where).row(0)
    problems = []
    for own, count in zip(fields, counts, strict=True):
        flag, most = _MOST_LABELS.get(own.key.rstrip("0123456789"), ("", count))
        if own.read_as == "VARCHAR" and count > max(MARGIN * most, CHEAP):
            problems.append(
                f"{own.name!r} has about {_roughly(count)} different values, and the limit for "
                f"{flag} is {most:,}. Is it a patient id? Name another column."
            )
    if not problems and distinct > MARGIN * MAX_DISTINCT_RECORDS:
        problems.append(_too_many_records(f"about {_roughly(distinct)}"))
    refuse(problems)


def _too_many_records(count: str) -> str:
    return (
        f"The study's columns make {count} distinct records, and the limit is "
        f"{MAX_DISTINCT_RECORDS:,}. Round the times or covariates, as in ceil(time), or take fewer "
        "months with --and-where."
    )


def _roughly(count: int) -> str:
    return f"{round(count, 1 - len(str(count))):,}"
