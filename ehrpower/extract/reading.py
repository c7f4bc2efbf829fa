"""Reads an extract for a study, refusing bad input before any work starts."""

from dataclasses import dataclass, replace

import polars as pl

from ehrpower.arrays import Ints
from ehrpower.database.gateway import Database
from ehrpower.errors import refuse
from ehrpower.extract.cells import Cells, fingerprint, number_cells, without_labels
from ehrpower.extract.examining import Examined, examine
from ehrpower.extract.records import Field, total
from ehrpower.extract.strengths import strength_values
from ehrpower.study.model import Study
from ehrpower.study.outcomes import with_outcomes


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

    def with_records(self, records: Ints) -> "Extract":
        """Another extract of the same strata, with these records in each cell."""
        cells = self.cells.with_records(records)
        labelled = self.labelled.filter(records > 0).with_columns(cells.table["cell", "records"])
        return replace(self, cells=cells, labelled=labelled)


def read_extract(database: Database, study: Study) -> Extract:
    """`study` has its defaults spelled out."""
    return extract_from(examine(database, study), study)


def extract_from(examined: Examined, study: Study) -> Extract:
    refuse(examined.problems)
    roles, rows = examined.roles, examined.rows
    grouping, kinds, covariates = roles.grouping, roles.kinds, roles.covariates
    assert grouping and rows is not None

    others = roles.fields[len(roles.units) :]
    labelled = number_cells(grouping.arrange(rows), grouping.cluster, grouping.strata, others)
    values = {number: own for kind in kinds for number, own in kind.values().items()}
    outcomes = [values[n] | strength_values(roles.strengths.get(n)) for n in roles.outcomes]
    named = dict(with_outcomes(study, list(roles.outcomes.values())))
    named |= {"table": examined.table.name, "covariates": [field.name for field in covariates]}
    for settings in (grouping.settings(rows), *(kind.settings for kind in kinds)):
        named |= settings
    cells = replace(without_labels(labelled, covariates, outcomes), traits=examined.traits)
    if examined.traits:
        named["balance_on"] = examined.traits.names
    if roles.multiplier:
        first = labelled.unique("stratum", maintain_order=True)
        cells = replace(cells, multipliers=first[roles.multiplier.key].to_numpy())
    return Extract(
        study=Study(**named),
        cells=cells,
        labelled=labelled,
        cluster=grouping.cluster,
        descriptors=[*grouping.strata, *covariates],
        fields=roles.fields,
        factors=[field.name for field in covariates if field.read_as == "VARCHAR"],
        fingerprint=fingerprint(labelled, examined.traits),
        records=total(rows),
        excluded=examined.excluded,
        dropped=examined.incomplete,
        warnings=examined.warnings,
    )
