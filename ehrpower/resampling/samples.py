"""One replicate's data under one effect, as an analysis or an export takes it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from ehrpower.arrays import Floats, Ints
from ehrpower.extract.reading import Extract
from ehrpower.extract.records import Field
from ehrpower.extract.roles import OUTCOME_TYPES
from ehrpower.resampling.batch import Batch
from ehrpower.resampling.sampler import Trial


class Sample(NamedTuple):
    """Weighted rows. A negative weight takes back copies that another row gave."""

    replicate: int
    arms: Ints  # (clusters,)
    period: Ints
    cell: Ints
    y: Floats
    exposure: Floats
    weight: Floats


def samples(trial: Trial, batch: Batch, outcome: int) -> Iterator[Sample]:
    """By replicate, and then by variant."""
    values = trial.cells.outcomes.filter(outcome=outcome)
    y, exposure = values["y"].to_numpy(), values["exposure"].to_numpy()
    variants = len(trial.outcomes[outcome].effects or ())
    changes, bounds = batch.changes_to(outcome, variants)
    changed = [changes[name].to_numpy() for name in Sample._fields[2:]]
    for position, replicate in enumerate(batch.replicates):
        weights = batch.weight_matrix[position]
        drawn = np.flatnonzero(weights).astype(np.int32)
        period, cell = np.divmod(drawn, batch.cells)
        shared = period, cell, y[cell], exposure[cell], weights[drawn].astype(np.float64)
        for fit in range(position * variants, (position + 1) * variants):
            own = (column[bounds[fit] : bounds[fit + 1]] for column in changed)
            columns = map(np.concatenate, zip(shared, own, strict=True))
            yield Sample(replicate, batch.arms[position], *columns)


class Labeller:
    """Gives samples the user's own labels, and the columns of an export."""

    def __init__(self, extract: Extract, trial: Trial, outcome: int, weighted: bool) -> None:
        self._trial = trial
        self._values = OUTCOME_TYPES[str(trial.outcomes[outcome].type)].exported
        self._labels = extract.labelled[extract.cluster.key].alias("cluster")
        taken = {"replicate", "cluster", "period", "arm", "treated", *self._values}
        taken |= {"weight"} if weighted else set()
        fields = {  # By name, since a column can be both a stratum and a covariate.
            f"extract_{field.name}" if field.name.casefold() in taken else field.name: field
            for field in extract.descriptors
        }
        self._descriptors = [_own(extract, field).alias(name) for name, field in fields.items()]
        # Cells that differ only in columns that are not shown are one row, under the first of them.
        shown = [extract.cluster.key, *(field.key for field in extract.descriptors)]
        self._first = extract.labelled.select(pl.min("cell").over(shown)).to_series().to_numpy()

    def cells(self, sample: Sample) -> tuple[pl.DataFrame, Ints]:
        """The sample's distinct rows, and the number of copies of each."""
        keys: tuple[np.ndarray, ...] = (
            sample.exposure,
            sample.y,
            self._first[sample.cell],
            sample.period,
        )
        order = np.lexsort(keys)
        is_new = np.any([np.diff(key[order], prepend=np.nan) != 0 for key in keys], axis=0)
        copies = np.add.reduceat(sample.weight[order], np.flatnonzero(is_new)).astype(np.int32)
        exposure, y, cell, period = (key[order[is_new][copies > 0]] for key in keys)
        arm = sample.arms[self._trial.cells.table["cluster"].to_numpy()[cell]]
        columns = [
            pl.Series("replicate", np.full(len(cell), sample.replicate, np.int32)),
            self._labels.gather(cell),
            pl.Series("period", period),
            pl.Series("arm", arm),
            pl.Series("treated", self._trial.design.treated[arm, period].astype(np.int32)),
            *(column.gather(cell) for column in self._descriptors),
            *pl.DataFrame({"y": y, "exposure": exposure}).select(**self._values),
        ]
        return pl.DataFrame(columns), copies[copies > 0]


def expanded(cells: pl.DataFrame, copies: Ints) -> pl.DataFrame:
    """A row for each sampled record. Only here are copies ever made."""
    return cells[np.repeat(np.arange(len(cells)), copies)]


def _own(extract: Extract, field: Field) -> pl.Series:
    values = extract.labelled[field.key]
    if field.column.is_whole or (field.read_as == "DOUBLE" and field.column.type == "BOOLEAN"):
        whole = values.cast(pl.Int64, strict=False)
        return values if whole.has_nulls() else whole
    return values
