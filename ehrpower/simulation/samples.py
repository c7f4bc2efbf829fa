"""One replicate's data under one effect, as an analysis or an export takes it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from ehrpower.arrays import Floats, Ints
from ehrpower.simulation.batch import Batch
from ehrpower.simulation.trial import Trial


class Sample(NamedTuple):
    """Weighted rows. A negative weight takes back copies that another row gave."""

    replicate: int
    arms: Ints  # (trial clusters,)
    sets: Ints | None  # (trial clusters,), as in `Allocation`
    sources: Ints  # (trial clusters,), as in `Draws`
    nth: Ints  # (trial clusters,)
    patients: pl.DataFrame | None  # as in `Draws`, for the whole batch
    trial_cluster: Ints
    period: Ints
    cell: Ints
    y: Floats
    exposure: Floats
    weight: Floats


_HEAD = Sample._fields.index("trial_cluster")


def samples(trial: Trial, batch: Batch, outcome: int) -> Iterator[Sample]:
    """By replicate, and then by variant."""
    for shared, changes in in_parts(trial, batch, outcome):
        for own in changes:
            yield joined(shared, own)


def in_parts(trial: Trial, batch: Batch, outcome: int) -> Iterator[tuple[Sample, list[Sample]]]:
    """For each replicate, the rows that its variants share, and those that each one adds."""
    values = trial.cells.outcomes.filter(outcome=outcome)
    y, exposure = values["y"].to_numpy(), values["exposure"].to_numpy()
    for at, (shifted, changes) in enumerate(changes_only(trial, batch, outcome)):
        trial_cluster, period, cell, weight = batch.draws.rows(at)
        rows = trial_cluster, period, cell, y[cell], exposure[cell], weight.astype(float)
        yield joined(Sample._make([*shifted[:_HEAD], *rows]), shifted), changes


def changes_only(trial: Trial, batch: Batch, outcome: int) -> Iterator[tuple[Sample, list[Sample]]]:
    """As `in_parts`, without the draws themselves."""
    draws, variants = batch.draws, len(trial.outcomes[outcome].effect.sizes)
    position = pl.col("replicate") - batch.replicates.start
    count = len(batch.replicates)
    shifted = _split(batch.shifted.filter(outcome=outcome), position, count)
    fit = position * variants + pl.col("variant")
    changed = _split(batch.changes.filter(outcome=outcome), fit, count * variants)
    for at, replicate in enumerate(batch.replicates):
        sets = None if batch.allocation.sets is None else batch.allocation.sets[at]
        head = replicate, batch.arms[at], sets, draws.sources[at], draws.nth[at], draws.patients
        changes = [Sample(*head, *own) for own in changed[at * variants : (at + 1) * variants]]
        yield Sample(*head, *shifted[at]), changes


def _split(changes: pl.DataFrame, part: pl.Expr, parts: int) -> list[list[np.ndarray]]:
    """The columns of a sample's rows, for each value of `part`, by which they are sorted."""
    rows = changes.select(Sample._fields[_HEAD:]).cast({"weight": pl.Float64})
    columns = [column.to_numpy(writable=True) for column in rows]
    bounds = np.searchsorted(changes.select(part).to_series().to_numpy(), range(parts + 1))
    return [[own[bounds[at] : bounds[at + 1]] for own in columns] for at in range(parts)]


def joined(sample: Sample, *more: Sample) -> Sample:
    if not any(len(own.weight) for own in more):
        return sample
    rows = zip(*(own[_HEAD:] for own in (sample, *more)), strict=True)
    return Sample._make([*sample[:_HEAD], *map(np.concatenate, rows)])
