"""Cells: records that are equal in every column the study uses."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from ehrpower.arrays import Floats, Ints
from ehrpower.extract.balance import Traits
from ehrpower.extract.covariates import covariate_matrix
from ehrpower.extract.records import Field


@dataclass(frozen=True)
class Cells:
    """All that the simulation sees of the extract. It holds numbers, and no label."""

    table: pl.DataFrame
    """`cell`, `cluster`, `stratum`, `profile` (each from 0) and `records`, in the order of `cell`.
    A profile is a cluster together with a set of covariate values."""
    outcomes: pl.DataFrame
    """`outcome`, `cell`, `y`, `exposure`, `spared_exposure`, `strength` and `band`, sorted so."""
    covariates: Floats
    """(profiles, columns of the model matrix)"""
    traits: Traits | None = None
    """What the randomization balances."""
    multipliers: Floats | None = None
    """Each stratum's own."""

    @property
    def clusters(self) -> int:
        return int(self.table["cluster"][-1]) + 1

    @cached_property
    def first_cells(self) -> Ints:
        """Cluster k has the cells from `first_cells[k]` up to `first_cells[k + 1]`."""
        clusters = self.table["cluster"].to_numpy()
        return np.searchsorted(clusters, range(self.clusters + 1)).astype(np.int32)

    @property
    def stratum_sizes(self) -> list[int]:
        sizes = self.table.group_by("stratum", maintain_order=True).agg(pl.sum("records"))
        return sizes["records"].to_list()

    @property
    def planned_records(self) -> Floats:
        """Each cell's, times its stratum's own multiplier."""
        records, stratum = self.table["records"].to_numpy(), self.table["stratum"].to_numpy()
        own = 1.0 if self.multipliers is None else self.multipliers[stratum]
        return np.asarray(records * own)

    def with_records(self, records: Ints) -> "Cells":
        """Another extract of the same strata, with these records in each cell."""
        table = self.table.with_columns(records=pl.Series(records, dtype=pl.Int64))
        table = table.filter(pl.col("records") > 0)
        cell = pl.int_range(pl.len(), dtype=pl.Int32)
        outcomes = self.outcomes.filter(pl.col("cell").is_in(table["cell"].implode()))
        return replace(
            self,
            table=table.with_columns(cell=cell),
            outcomes=outcomes.with_columns(cell=cell.over("outcome")),
        )


def number_cells(
    rows: pl.DataFrame, cluster: Field, strata: Sequence[Field], others: Sequence[Field]
) -> pl.DataFrame:
    """Merge equal rows, and number them by their values, so that the order of the records cannot
    matter. Labels sort as text, whatever their type."""
    stratum_keys = [field.key for field in (cluster, *strata)]
    keys = stratum_keys + [field.key for field in others]
    cells = rows.group_by(keys).agg(pl.sum("records")).sort(keys)
    return cells.with_columns(
        cell=pl.int_range(pl.len(), dtype=pl.Int32),
        cluster=cluster.value.rle_id().cast(pl.Int32),
        stratum=pl.struct(stratum_keys).rle_id().cast(pl.Int32),
    )


def without_labels(
    numbered: pl.DataFrame, covariates: list[Field], outcomes: Sequence[dict[str, pl.Expr]]
) -> Cells:
    keys = ["cluster", *(field.key for field in covariates)]
    profiles = numbered.select(keys).unique().sort(keys)
    indexed = profiles.with_columns(profile=pl.int_range(pl.len(), dtype=pl.Int32))
    table = numbered.join(indexed, on=keys).sort("cell")
    return Cells(
        table.select("cell", "cluster", "stratum", "profile", "records"),
        pl.concat(
            numbered.select(outcome=pl.lit(number, pl.Int32), cell="cell", **values)
            for number, values in enumerate(outcomes)
        ),
        covariate_matrix(profiles, covariates),
    )


def fingerprint(numbered: pl.DataFrame, traits: Traits | None) -> str:
    """SHA-256 of the cells, from bytes that no library's release can change."""
    digest = hashlib.sha256()
    for column in numbered.iter_columns():
        values = column
        if column.dtype == pl.String:
            digest.update(json.dumps(column.unique().sort().to_list()).encode())
            values = column.rank("dense")
        digest.update(values.to_numpy().astype("<f8").tobytes())
    for values_of_trait in traits.columns if traits else ():
        digest.update(values_of_trait.astype("<f8").tobytes())
    return digest.hexdigest()
