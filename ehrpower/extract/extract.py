"""The extract as a run uses it: checked, merged into cells, and fingerprinted."""

from dataclasses import dataclass, replace

import polars as pl

from ehrpower.arrays import Ints
from ehrpower.errors import refuse
from ehrpower.extract.cells import Cells, fingerprint, number_cells, without_labels
from ehrpower.extract.coverage import Coverage, required_coverage
from ehrpower.extract.examination import Examined
from ehrpower.extract.flow import Flow
from ehrpower.extract.modifiers import strength_values
from ehrpower.extract.patient_cells import patient_cells
from ehrpower.extract.records import Field, total
from ehrpower.study.fields import all_of
from ehrpower.study.lengths import with_extract_months
from ehrpower.study.model import Study
from ehrpower.study.outcomes import with_outcomes


@dataclass(frozen=True)
class Extract:
    """The records that a study uses."""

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
    flow: Flow | None = None
    """How its table was derived, for the results to keep."""
    coverage: Coverage | None = None
    """If the study takes its months from its dates."""

    @property
    def cluster_labels(self) -> pl.Series:
        """In the order of the clusters' numbers."""
        return self.labelled[self.cluster.key].unique(maintain_order=True)

    def with_units(self, units: Ints) -> "Extract":
        """As `Cells.with_units`."""
        cells, is_kept = self.cells.with_units(units), self.cells.records_of(units) > 0
        labelled = self.labelled.filter(is_kept).with_columns(cells.table["cell", "records"])
        return replace(self, cells=cells, labelled=labelled)


def extract_from(examined: Examined, study: Study, is_split: bool = False) -> tuple[Study, Extract]:
    """With the study, in which its table and every column are now named outright, as are any
    months that it takes from the dates. If it `is_split`, the last stratum is a period, and no
    patient's records reach across that."""
    refuse(examined.problems)
    roles, rows = examined.roles, examined.rows
    grouping, kinds, covariates = roles.grouping, roles.kinds, roles.covariates
    assert grouping and rows is not None

    others = roles.fields[len(roles.units) :]
    arranged = grouping.arrange(rows)
    labelled = number_cells(arranged, grouping.cluster, grouping.strata, others)
    values = {number: own for kind in kinds for number, own in kind.values.items()}
    outcomes = [
        values[n] | {"competing": values[n].get("competing", pl.lit(0.0))} | strength_values(own)
        for n in roles.outcomes
        for own in [roles.strengths.get(n)]
    ]
    named = dict(with_outcomes(study, list(roles.outcomes.values())))
    named |= {"table": examined.table.name, "covariates": [field.name for field in covariates]}
    if not study.vary:  # `init` keeps a grid, whose `where` would replace both.
        named |= {"where": all_of(study.where, study.and_where), "and_where": None}
    for settings in (grouping.settings(rows), roles.settings, *(kind.settings for kind in kinds)):
        named |= settings
    cells = without_labels(labelled, covariates, outcomes)
    if roles.patients and not roles.patients.keeps_first:
        placed = arranged.join(labelled.drop("records"), [field.key for field in roles.fields])
        apart = [grouping.strata[-1].key] if is_split else []
        cells = replace(cells, patients=patient_cells(placed, apart))
    if examined.balance:
        named["balance_on"] = examined.balance.names
        cells = replace(cells, traits=examined.balance.traits)
    if roles.multiplier:
        first = labelled.unique("stratum", maintain_order=True)
        cells = replace(cells, multipliers=first[roles.multiplier.key].to_numpy())
    warnings, coverage = examined.warnings, None
    if study.months_from_dates and not is_split:
        coverage = required_coverage(examined, study)
        labels = labelled[grouping.cluster.key].unique(maintain_order=True)
        scales, notes = coverage.scales(labels, study)
        cells, warnings = replace(cells, scales=scales), warnings + notes
        named |= with_extract_months(study, coverage.span.months)
    return Study(**named), Extract(
        cells=cells,
        labelled=labelled,
        cluster=grouping.cluster,
        descriptors=[*grouping.strata, *covariates],
        fields=roles.fields,
        factors=[field.name for field in covariates if field.read_as == "VARCHAR"],
        fingerprint=fingerprint(labelled, cells),
        records=total(rows),
        excluded=examined.excluded,
        dropped=examined.incomplete,
        warnings=warnings,
        coverage=coverage,
    )
