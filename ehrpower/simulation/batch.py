"""What the SQL hands to the analyses."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from ehrpower.arrays import Ints
from ehrpower.design.randomization import Allocation
from ehrpower.simulation.trial import Drift


@dataclass(frozen=True)
class Draws:
    """The resamples of consecutive replicates, which every scenario shares."""

    replicates: range
    sources: Ints
    """(replicates, trial clusters): the extract's cluster that each is drawn from."""
    nth: Ints
    """Likewise, how many earlier trial clusters have the same source."""
    drawn: pl.DataFrame
    """`weight_index` (see sql/sampling/weight_indexes.sql) and `weight`, in no order."""
    periods: int
    first_cells: Ints
    """As in `Cells`."""
    patients: pl.DataFrame | None = None
    """If they are resampled whole: the rows of sql/sampling/fetch_patients.sql."""

    @cached_property
    def by_index(self) -> list[Ints]:
        """Each replicate's weights, with zeros for the cells that it did not draw."""
        ends = np.cumsum(self.periods * np.diff(self.first_cells)[self.sources].sum(axis=1))
        weights = np.zeros(ends[-1], np.int32)
        weights[self.drawn["weight_index"].to_numpy()] = self.drawn["weight"].to_numpy()
        return np.split(weights, ends[:-1])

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
        return pl.concat(
            pl.DataFrame(self.rows(at), ["trial_cluster", "period", "cell", "weight"]).select(
                pl.lit(replicate, pl.Int32).alias("replicate"), pl.all()
            )
            for at, replicate in enumerate(self.replicates)
        )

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
    """`outcome`, `replicate`, `variant`, `trial_cluster`, `period`, `cell`, `y`, `exposure` and a
    signed `weight`, sorted in that order."""

    @property
    def replicates(self) -> range:
        return self.draws.replicates

    @property
    def arms(self) -> Ints:
        """(replicates, trial clusters)"""
        return self.allocation.arms


def arms_frame(replicates: range, arms: Ints) -> pl.DataFrame:
    replicate, trial_cluster = np.indices(arms.shape, np.int32).reshape(2, -1)
    columns = [replicate + replicates.start, trial_cluster, arms.ravel()]
    return pl.DataFrame(columns, ["replicate", "trial_cluster", "arm"], orient="col")
