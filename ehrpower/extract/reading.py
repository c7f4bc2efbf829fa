"""Reads an extract for a study, refusing bad input before any work starts."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import polars as pl

from ehrpower.database.gateway import Database
from ehrpower.errors import collect, refuse
from ehrpower.extract.cells import Cells, fingerprint, number_cells, without_labels
from ehrpower.extract.covariates import (
    check_apart,
    covariate_problems,
    covariate_warnings,
    find_covariates,
)
from ehrpower.extract.grouping import find_grouping
from ehrpower.extract.labels import label_warnings
from ehrpower.extract.measures import BINARY, CONTINUOUS, COUNT
from ehrpower.extract.outcome_type import OutcomeColumns, OutcomeType
from ehrpower.extract.records import Field, handle_missing, read_records
from ehrpower.extract.strengths import find_strengths, strength_problems, strength_values
from ehrpower.extract.survival import SURVIVAL
from ehrpower.extract.table import Table
from ehrpower.study.model import Outcome, Study
from ehrpower.study.outcomes import inheriting, outcomes_of, with_outcomes

OUTCOME_TYPES: dict[str, OutcomeType] = {
    "survival": SURVIVAL,
    "binary": BINARY,
    "count": COUNT,
    "continuous": CONTINUOUS,
}


@dataclass(frozen=True)
class Extract:
    study: Study
    """The study with its table and every column named outright."""
    cells: Cells
    labelled: pl.DataFrame
    """The numbered cells with the user's own values, under the keys of `fields`."""
    cluster: Field
    descriptors: list[Field]
    """The strata, then the covariates."""
    fields: list[Field]
    factors: list[str]
    """The names of the covariates that are text."""
    fingerprint: str
    records: int
    excluded: int
    dropped: int
    warnings: list[str]

    @property
    def cluster_labels(self) -> pl.Series:
        """In the order of the clusters' numbers."""
        return self.labelled[self.cluster.key].unique(maintain_order=True)


def read_extract(database: Database, study: Study) -> Extract:
    """`study` has its defaults spelled out."""
    table = Table(database, study.table)
    finders = find_grouping, _find_outcomes, find_covariates
    grouping, kinds, covariates = collect(*(partial(find, table, study) for find in finders))
    outcomes = _named_outcomes(study, kinds)
    strengths = find_strengths(table, outcomes)
    measured = [field for kind in kinds for field in kind.fields]
    overlaps = check_apart(table, covariates, [own for kind in kinds for own in kind.responses])

    cluster, strata = grouping.cluster, grouping.strata
    needed = [cluster, *strata, *measured, *covariates]
    read, excluded = read_records(table, [*needed, *strengths.values()], study.where)
    rows = selected = grouping.select(read)
    for kind in kinds:
        rows = kind.prepare(rows)
    dropping = study.missing == "drop"
    rows, missing = handle_missing(rows, needed, dropping)
    refuse(
        ([missing] if missing and not dropping else [])
        + grouping.problems(rows)
        + [problem for kind in kinds for problem in kind.problems(rows)]
        + covariate_problems(rows, covariates)
        + [problem for field in strengths.values() for problem in strength_problems(rows, field)]
    )

    others = [*measured, *covariates, *strengths.values()]
    labelled = number_cells(grouping.arrange(rows), cluster, strata, others)
    values = {number: own for kind in kinds for number, own in kind.values().items()}
    named = dict(with_outcomes(study, list(outcomes.values())))
    named |= {"table": table.name, "covariates": [field.name for field in covariates]}
    for settings in (grouping.settings(rows), *(kind.settings for kind in kinds)):
        named |= settings
    return Extract(
        study=Study(**named),
        cells=without_labels(
            labelled, covariates, [values[n] | strength_values(strengths.get(n)) for n in outcomes]
        ),
        labelled=labelled,
        cluster=cluster,
        descriptors=[*strata, *covariates],
        fields=[cluster, *strata, *others],
        factors=[field.name for field in covariates if field.read_as == "VARCHAR"],
        fingerprint=fingerprint(labelled),
        records=_total(rows),
        excluded=excluded + _total(read) - _total(selected),
        dropped=_total(selected) - _total(rows),
        warnings=([missing] if missing else [])
        + label_warnings(read, [cluster])  # As read, since a misspelt group is not selected.
        + label_warnings(rows, needed[1:])
        + overlaps
        + grouping.warnings(rows)
        + [warning for kind in kinds for warning in kind.warnings(rows)]
        + covariate_warnings(rows, covariates),
    )


def _find_outcomes(table: Table, study: Study) -> list[OutcomeColumns]:
    """One entry for each type. A study that lists no outcomes has its type's usual ones."""
    by_type: dict[str, dict[int, Outcome]] = {} if study.outcomes else {str(study.type): {}}
    for number, outcome in enumerate(outcomes_of(study)):
        by_type.setdefault(str(outcome.type), {})[number] = outcome
    return collect(
        *(partial(OUTCOME_TYPES[name].find, table, study, own) for name, own in by_type.items())
    )


def _named_outcomes(study: Study, kinds: list[OutcomeColumns]) -> Mapping[int, Outcome]:
    """By number, in order, with their columns named outright."""
    found = {number: own for kind in kinds for number, own in kind.outcomes.items()}
    listed = study.outcomes or [Outcome(name="found")] * len(found)
    return {
        number: inheriting(study, outcome).model_copy(update=found[number])
        for number, outcome in enumerate(listed)
    }


def _total(rows: pl.DataFrame) -> int:
    return int(rows["records"].sum())
