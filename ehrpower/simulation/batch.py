"""What the SQL hands to the analyses."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ehrpower.arrays import Ints
from ehrpower.design.randomization import Allocation
from ehrpower.simulation.trial import Drift

_PLACE = ["replicate", "trial_cluster", "period"]
NO_CHANGES = pl.DataFrame(
    schema=dict.fromkeys(["outcome", "replicate", "variant", *_PLACE[1:], "cell"], pl.Int32)
    | {"y": pl.Float64, "exposure": pl.Float64, "weight": pl.Int32}
)


@dataclass(frozen=True)
class Draws:
    """The resamples of consecutive replicates, which every scenario shares."""

    replicates: range
    sources: Ints
    """(replicates, trial clusters): the extract's cluster that each is drawn from."""
    nth: Ints
    """Likewise, how many earlier trial clusters have the same source."""
    periods: int
    first_cells: Ints
    """As in `Cells`."""
    drawn: Ints = field(default_factory=lambda: np.zeros(0, np.int32))
    """Every cell's weight, by replicate, trial cluster, period and cell. A position in it is a
    weight index."""
    patients: pl.DataFrame | None = None
    """If they are resampled whole: like `weights`, with a `patient_cell` in place of the `cell`."""

    @property
    def size(self) -> int:
        return int(self._ends[-1, -1, -1])

    @cached_property
    def offsets(self) -> Ints:
        """(replicates, trial clusters, periods): what takes a cell's number to its weight index."""
        offsets: Ints = self._ends - self.first_cells[self.sources + 1][..., np.newaxis]
        return offsets

    def offsets_frame(self, wanted: NDArray[np.bool_]) -> pl.DataFrame:
        """The `wanted` ones, with their `replicate`, `trial_cluster` and `period`."""
        replicate, trial_cluster, period = (own.astype(np.int32) for own in np.nonzero(wanted))
        columns = replicate + self.replicates.start, trial_cluster, period, self.offsets[wanted]
        return pl.DataFrame(columns, [*_PLACE, "index_offset"], orient="col")

    @cached_property
    def by_index(self) -> list[Ints]:
        """Each replicate's part of `drawn`."""
        return np.split(self.drawn, self._ends[:-1, -1, -1])

    def layout(self, at: int) -> tuple[Ints, Ints, Ints]:
        """The trial cluster, period and cell of each weight index in the batch's replicate `at`."""
        return self._usual_layout or self._layout(self.sources[at])

    def rows(self, at: int) -> list[Ints]:
        """Those, and the weight, of the cells that were drawn."""
        kept = np.flatnonzero(self.by_index[at])
        return [column[kept] for column in (*self.layout(at), self.by_index[at])]

    @cached_property
    def weights(self) -> pl.DataFrame:
        """`replicate`, `trial_cluster`, `period`, `cell` and `weight`."""
        return self.weights_of(np.ones(self.offsets.shape, bool), np.arange(self.first_cells[-1]))

    def weights_of(self, wanted: NDArray[np.bool_], cells: Ints) -> pl.DataFrame:
        """Only in the `wanted` (replicates, trial clusters, periods), and of these sorted cells."""
        places, first = self.offsets_frame(wanted), np.searchsorted(cells, self.first_cells)
        sources = self.sources[np.nonzero(wanted)[:2]]
        counts = np.diff(first)[sources]
        place = np.repeat(np.arange(len(places), dtype=np.uint32), counts)
        skipped = np.cumsum(counts) - first[sources + 1]
        cell = cells.astype(np.int32)[np.arange(len(place)) - skipped[place]]
        weight = self.drawn[self.offsets[wanted][place] + cell]
        kept = np.flatnonzero(weight)
        return places[_PLACE][place[kept]].with_columns(cell=cell[kept], weight=weight[kept])

    @cached_property
    def _ends(self) -> Ints:
        """Where the weights of each replicate, trial cluster and period end."""
        sizes = np.repeat(np.diff(self.first_cells)[self.sources], self.periods)
        return np.cumsum(sizes, dtype=np.int32).reshape(*self.sources.shape, self.periods)

    @cached_property
    def _usual_layout(self) -> tuple[Ints, Ints, Ints] | None:
        return self._layout(self.sources[0]) if (self.sources == self.sources[0]).all() else None

    def _layout(self, sources: Ints) -> tuple[Ints, Ints, Ints]:
        trial_cluster, period = np.indices((len(sources), self.periods), np.int32).reshape(2, -1)
        sizes = np.diff(self.first_cells)[sources[trial_cluster]]
        offsets = np.cumsum(sizes, dtype=np.int32) - self.first_cells[sources[trial_cluster] + 1]
        cell = np.arange(sizes.sum(), dtype=np.int32) - np.repeat(offsets, sizes)
        return np.repeat(trial_cluster, sizes), np.repeat(period, sizes), cell


@dataclass(frozen=True)
class Batch:
    """Replicates under one treatment of drift. A scenario's data are the weights, the rate shift
    and its own changes."""

    draws: Draws
    drift: Drift
    allocation: Allocation
    shifted: pl.DataFrame
    """What drift and posterior draws change. It is like `changes`, without `variant`."""
    changes: pl.DataFrame
    """With the columns of `NO_CHANGES`, and `in_order`. A negative `weight` takes copies away."""

    @property
    def replicates(self) -> range:
        return self.draws.replicates

    @property
    def arms(self) -> Ints:
        """(replicates, trial clusters)"""
        return self.allocation.arms


def in_order(changes: pl.DataFrame) -> pl.DataFrame:
    """Sorted by the columns up to `cell`, and wholly decided by the rows' values, so that the
    fitters' sums come out the same to the last bit in any batch."""
    columns = {own.name: own.to_numpy() for own in changes}
    *places, y, exposure, weight = columns.values()
    if not len(y):
        return changes
    # One key sorts several times as fast as many, and few rows tie on it.
    digits = [own - own.min() for own in (*places, (weight > 0).astype(np.int32))]
    key = np.ravel_multi_index(digits, [own.max() + 1 for own in digits])
    order = key.argsort()
    tied = np.flatnonzero(np.diff(key[order]) == 0)
    tied = np.union1d(tied, tied + 1)
    rows = order[tied]
    order[tied] = rows[np.lexsort((weight[rows], exposure[rows], y[rows], key[rows]))]
    return pl.DataFrame({name: own.take(order) for name, own in columns.items()})


def arms_frame(replicates: range, arms: Ints) -> pl.DataFrame:
    replicate, trial_cluster = np.indices(arms.shape, np.int32).reshape(2, -1)
    columns = [replicate + replicates.start, trial_cluster, arms.ravel()]
    return pl.DataFrame(columns, ["replicate", "trial_cluster", "arm"], orient="col")
