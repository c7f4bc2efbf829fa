"""Reads the records that a study uses, and lists all that is wrong with them."""

from dataclasses import dataclass, field

import polars as pl

from ehrpower.database.gateway import Database
from ehrpower.errors import EhrpowerError
from ehrpower.extract.balance import Traits, balance_warnings, read_traits
from ehrpower.extract.covariates import covariate_problems, covariate_warnings
from ehrpower.extract.labels import label_warnings
from ehrpower.extract.limits import MAX_DISTINCT_RECORDS, refuse_excess, too_many_records
from ehrpower.extract.multipliers import multiplier_problems
from ehrpower.extract.records import count_where, handle_missing, read_records, total
from ehrpower.extract.roles import OutcomeColumns, Roles, find_roles
from ehrpower.extract.strengths import strength_problems
from ehrpower.extract.table import Table
from ehrpower.study.model import Study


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
    traits: Traits | None = None
    excluded: int = 0
    incomplete: int = 0
    missing: dict[str, int] = field(default_factory=dict)


def examine(database: Database, study: Study) -> Examined:
    """`study` has its defaults spelled out."""
    table = Table(database, study.table)
    roles = find_roles(table, study)
    examined = Examined(table, roles, list(roles.problems))
    try:
        if roles.fields:
            _judge(examined, rows := _read(examined, study))
            if roles.grouping and not examined.problems:
                examined.traits = read_traits(table, study, roles.units, roles.balance, rows)
                examined.warnings += balance_warnings(table, study, examined.traits)
    except EhrpowerError as error:
        examined.problems += error.problems
    examined.problems = list(dict.fromkeys(examined.problems))
    return examined


def _read(examined: Examined, study: Study) -> pl.DataFrame:
    table, roles, warnings = examined.table, examined.roles, examined.warnings
    refuse_excess(table, roles.fields, study.where)
    rows, unmet = read_records(table, roles.fields, study.where)
    if len(rows) > MAX_DISTINCT_RECORDS:
        raise EhrpowerError(too_many_records(f"{len(rows):,}"))
    read = total(rows)
    # Before selecting, which would pass over a misspelt group.
    warnings += label_warnings(rows, roles.units[:1])
    rows = roles.grouping.select(rows) if roles.grouping else rows
    for kind in roles.kinds:
        warnings += kind.exclusions(rows)
        rows = kind.prepare(rows)
    examined.excluded = unmet + read - total(rows)
    examined.missing = {own.name: count_where(rows, own.value.is_null()) for own in roles.needed}

    is_dropping = study.missing == "drop"
    complete, sentence = handle_missing(rows, roles.needed, is_dropping)
    examined.incomplete = total(rows) - total(complete)
    if sentence:
        (warnings if is_dropping else examined.problems).insert(0, sentence)
    return complete


def _judge(examined: Examined, rows: pl.DataFrame) -> None:
    roles, problems, warnings = examined.roles, examined.problems, examined.warnings
    examined.rows = rows
    warnings += label_warnings(rows, roles.needed[1:]) + roles.warnings
    if roles.grouping:
        problems += roles.grouping.problems(rows)
        warnings += roles.grouping.warnings(rows)
    for kind in roles.kinds:
        problems += (own := kind.problems(rows))
        if not own:
            examined.sound.append(kind)
            warnings += kind.warnings(rows)
    problems += covariate_problems(rows, roles.covariates, roles.units[:1])
    problems += [each for own in roles.strengths.values() for each in strength_problems(rows, own)]
    if roles.multiplier and roles.units:
        problems += multiplier_problems(rows, roles.multiplier, roles.units)
    warnings += covariate_warnings(rows, roles.covariates)
