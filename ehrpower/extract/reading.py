"""Reads an extract for a study, refusing bad input before any work starts."""

from dataclasses import dataclass
from functools import partial

import polars as pl

from ehrpower.database.gateway import Database
from ehrpower.errors import choose, collect, refuse
from ehrpower.extract.cells import Cells, fingerprint, number_cells, without_labels
from ehrpower.extract.covariates import covariate_problems, covariate_warnings, find_covariates
from ehrpower.extract.grouping import cluster_problems, find_cluster, find_strata, grouping_warnings
from ehrpower.extract.labels import label_warnings
from ehrpower.extract.outcome_type import OutcomeType
from ehrpower.extract.records import Field, handle_missing, read_records
from ehrpower.extract.survival import SURVIVAL
from ehrpower.extract.table import Table
from ehrpower.study.model import Study

OUTCOME_TYPES: dict[str, OutcomeType] = {"survival": SURVIVAL}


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
    excluded: int
    dropped: int
    warnings: list[str]

    @property
    def cluster_labels(self) -> pl.Series:
        """In the order of the clusters' numbers."""
        return self.labelled[self.cluster.key].unique(maintain_order=True)


def read_extract(database: Database, study: Study) -> Extract:
    outcome_type = choose(OUTCOME_TYPES, study.type, "--type")
    table = Table(database, study.table)
    finders = find_cluster, outcome_type.find, find_strata, find_covariates
    cluster, outcomes, strata, covariates = collect(*(partial(f, table, study) for f in finders))
    refuse(
        [
            f"The covariate {field.name!r} is part of the outcome, so it would explain the outcome "
            "away. Leave it out."
            for field in covariates
            if field.column in [own.column for own in outcomes.fields]
        ]
    )

    others = [*outcomes.fields, *covariates]
    fields = [cluster, *strata, *others]
    read, excluded = read_records(table, fields, study.where)
    dropping = study.missing == "drop"
    rows, missing = handle_missing(outcomes.prepare(read), fields, dropping)
    refuse(
        ([missing] if missing and not dropping else [])
        + cluster_problems(rows, cluster)
        + outcomes.problems(rows)
        + covariate_problems(rows, covariates)
    )

    labelled = number_cells(rows, cluster, strata, others)
    named = {
        "table": table.name,
        "cluster": cluster.name,
        "strata": [field.name for field in strata],
        "covariates": [field.name for field in covariates],
        **outcomes.settings,
    }
    return Extract(
        study=Study(**(dict(study) | named)),
        cells=without_labels(labelled, covariates, outcomes.values()),
        labelled=labelled,
        cluster=cluster,
        descriptors=[*strata, *covariates],
        fields=fields,
        factors=[field.name for field in covariates if field.read_as == "VARCHAR"],
        fingerprint=fingerprint(labelled),
        excluded=excluded,
        dropped=int(read["records"].sum()) - int(rows["records"].sum()),
        warnings=([missing] if missing else [])
        + label_warnings(rows, fields)
        + grouping_warnings(rows, cluster, strata)
        + outcomes.warnings(rows)
        + covariate_warnings(rows, covariates),
    )
