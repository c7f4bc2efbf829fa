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
    draws, (changes, ranges) = batch.draws, changes_of(trial, batch, outcome)
    columns = [own.to_numpy(writable=True) for own in changes.cast({"weight": pl.Float64})]
    for at, replicate in enumerate(batch.replicates):
        sets = None if batch.allocation.sets is None else batch.allocation.sets[at]
        head = replicate, batch.arms[at], sets, draws.sources[at], draws.nth[at], draws.patients
        shifted, *variants = (
            Sample._make([*head, *(own[first:last] for own in columns)])
            for first, last in ranges[at].tolist()
        )
        trial_cluster, period, cell, weight = draws.rows(at)
        rows = trial_cluster, period, cell, y[cell], exposure[cell], weight.astype(float)
        yield joined(Sample._make([*head, *rows]), shifted), variants


def changes_of(trial: Trial, batch: Batch, outcome: int) -> tuple[pl.DataFrame, Ints]:
    """The batch's changes, with the columns of a sample's rows, and where each set of them starts
    and ends, as (replicates, 1 + variants, 2). A replicate's first set is its rate shift's."""
    count, variants = len(batch.replicates), len(trial.outcomes[outcome].effect.sizes)
    shifted, changed = (own.filter(outcome=outcome) for own in (batch.shifted, batch.changes))
    replicate = shifted["replicate"].to_numpy() - batch.replicates.start
    fit = (changed["replicate"] - batch.replicates.start) * variants + changed["variant"]
    bounds = np.searchsorted(
        np.concatenate([replicate, count + fit.to_numpy()]), np.arange(count * (1 + variants) + 1)
    )
    pairs = np.column_stack([bounds[:-1], bounds[1:]])
    ranges = np.hstack([pairs[:count, np.newaxis], pairs[count:].reshape(count, variants, 2)])
    return pl.concat(own.select(Sample._fields[_HEAD:]) for own in (shifted, changed)), ranges


def joined(sample: Sample, *more: Sample) -> Sample:
    if not any(len(own.weight) for own in more):
        return sample
    rows = zip(*(own[_HEAD:] for own in (sample, *more)), strict=True)
    return Sample._make([*sample[:_HEAD], *map(np.concatenate, rows)])
