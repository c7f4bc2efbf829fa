"""The cluster and strata columns."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import polars as pl

from ehrpower.errors import EhrpowerError, collect, counted, in_shell, listed
from ehrpower.extract.likely_names import likely_clusters
from ehrpower.extract.records import Field
from ehrpower.extract.table import Column, Table
from ehrpower.study.model import MAX_CLUSTERS, MIN_CLUSTERS, Study

CLUSTER_NAMES = (
    *("hospital", "hospital_id", "hosp", "hosp_id", "cluster", "cluster_id"),
    *("site", "site_id", "facility", "facility_id", "center", "centre"),
)
STRATA_NAMES = ("ward_type", "unit_type")

MAX_STRATA = 100_000


@dataclass(frozen=True)
class Clusters:
    """How records fall into the units that get an arm. `rows` are distinct records."""

    cluster: Field
    strata: list[Field]

    @property
    def profiled(self) -> list[Field]:
        """What `check` describes."""
        return [self.cluster, *self.strata]

    def select(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Without the records that belong to no unit."""
        return rows

    def problems(self, rows: pl.DataFrame) -> list[str]:
        count = rows[self.cluster.key].n_unique()
        found = f"{self.cluster.name!r} has {counted(count, 'cluster')}"
        if count < MIN_CLUSTERS:
            return [
                f"{found}, which is too few: a trial needs at least {MIN_CLUSTERS}, two in each "
                "arm. Check --cluster and --where."
            ]
        if count > MAX_CLUSTERS:
            return [
                f"{found}, and the limit is {MAX_CLUSTERS:,}. Is it a patient id? Name the unit "
                "that is randomized with --cluster."
            ]
        strata = rows.n_unique([field.key for field in (self.cluster, *self.strata)])
        if strata > MAX_STRATA:
            return [
                f"There are {strata:,} strata, and the limit is {MAX_STRATA:,}. Is one of --strata "
                "a patient id? Use coarser ones."
            ]
        return []

    def warnings(self, rows: pl.DataFrame, unit: str) -> list[str]:
        """`unit` is what is drawn, and what the `records` of these rows count."""
        keys = [field.key for field in (self.cluster, *self.strata)]
        sizes = rows.group_by(keys).agg(pl.sum("records"))["records"]
        alone, total = int((sizes == 1).sum()), int(sizes.sum())
        if alone <= total / 10:
            # A resample of n records has (n - 1) / n of their variance.
            return [
                f"The strata have {total / len(sizes):.1f} {unit}s on average, so a resample keeps "
                f"only {1 - len(sizes) / total:.0%} of their variance, which overstates power. Use "
                f"{'coarser --strata, or ' * bool(self.strata)}a longer extract."
            ] * (len(sizes) > total / 10)
        return [
            f"{alone:,} of {counted(total, unit)} are alone in their stratum, so resampling "
            "cannot vary them and the result is not to be trusted. "
            f"{'Use coarser --strata, and check' if self.strata else 'Check'} "
            "that --cluster is not a patient id."
        ]

    def arrange(self, rows: pl.DataFrame) -> pl.DataFrame:
        """With each unit's records under its label."""
        return rows

    def settings(self, rows: pl.DataFrame) -> dict[str, Any]:
        """The keys of the study that say all this outright."""
        return {"cluster": self.cluster.name, "strata": [field.name for field in self.strata]}


def find_clusters(table: Table, study: Study) -> Clusters:
    column, strata = collect(partial(_cluster, table, study), partial(_strata, table, study))
    return Clusters(Field("label", column, "VARCHAR"), strata)


def _cluster(table: Table, study: Study) -> Column:
    if not (study.cluster or table.find("--cluster", CLUSTER_NAMES)):
        likely = likely_clusters(table, bool(study.weight or study.trials))
        if options := cluster_options(own.column for own in likely):
            raise EhrpowerError(
                f"The table {table.name!r} has no column 'hospital'. Name the unit that the trial "
                f"will randomize, as in {options}."
            )
    return table.column("--cluster", study.cluster, CLUSTER_NAMES)


def cluster_options(columns: Iterable[Column]) -> str:
    return listed((f"--cluster {in_shell(own.name)}" for own in columns), "or")


def _strata(table: Table, study: Study) -> list[Field]:
    if study.strata is None:
        usual = table.find("--strata", STRATA_NAMES)
        columns = [usual] if usual else []
    else:
        columns = table.several("--strata", study.strata, STRATA_NAMES)
    return [Field(f"stratum{i}", column, "VARCHAR") for i, column in enumerate(columns)]
