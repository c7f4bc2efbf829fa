"""What the SQL hands to the analyses."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from ehrpower.arrays import Ints
from ehrpower.design.randomization.allocation import Allocation


@dataclass(frozen=True)
class Draws:
    """The resamples of consecutive replicates, which every scenario shares."""

    replicates: range
    sources: Ints
    """(replicates, members): the extract's cluster that each of the trial's is drawn from."""
    nth: Ints
    """Likewise, how many earlier members have the same source."""
    drawn: pl.DataFrame
    """`place` (see sql/sampling/places.sql) and `weight`, in no order."""
    periods: int
    first_cells: Ints
    """As in `Cells`."""

    @cached_property
    def by_place(self) -> list[Ints]:
        """Each replicate's weights, with zeros for the cells that it did not draw."""
        ends = np.cumsum(self.periods * np.diff(self.first_cells)[self.sources].sum(axis=1))
        weights = np.zeros(ends[-1], np.int32)
        weights[self.drawn["place"].to_numpy()] = self.drawn["weight"].to_numpy()
        return np.split(weights, ends[:-1])

    def places(self, at: int) -> tuple[Ints, Ints, Ints]:
        """The member, period and cell of each place in the batch's replicate number `at`."""
        return self._usual_places or self._places(self.sources[at])

    def rows(self, at: int) -> list[Ints]:
        """Those, and the weight, of the places that were drawn."""
        kept = np.flatnonzero(self.by_place[at])
        return [column[kept] for column in (*self.places(at), self.by_place[at])]

    @cached_property
    def weights(self) -> pl.DataFrame:
        """`replicate`, `member`, `period`, `cell` and `weight`."""
        return pl.concat(
            pl.DataFrame(self.rows(at), ["member", "period", "cell", "weight"]).select(
                pl.lit(replicate, pl.Int32).alias("replicate"), pl.all()
            )
            for at, replicate in enumerate(self.replicates)
        )

    @cached_property
    def _usual_places(self) -> tuple[Ints, Ints, Ints] | None:
        return self._places(self.sources[0]) if (self.sources == self.sources[0]).all() else None

    def _places(self, sources: Ints) -> tuple[Ints, Ints, Ints]:
        member, period = np.indices((len(sources), self.periods), np.int32).reshape(2, -1)
        sizes = np.diff(self.first_cells)[sources[member]]
        origins = np.cumsum(sizes, dtype=np.int32) - self.first_cells[sources[member] + 1]
        cell = np.arange(sizes.sum(), dtype=np.int32) - np.repeat(origins, sizes)
        return np.repeat(member, sizes), np.repeat(period, sizes), cell


@dataclass(frozen=True)
class Batch:
    """Replicates at one period SD. A scenario's data are the weights, the moves and its changes."""

    draws: Draws
    period_sd: float
    allocation: Allocation
    moved: pl.DataFrame
    """What drift and posterior draws change. It is like `changes`, without `variant`."""
    changes: pl.DataFrame
    """`outcome`, `replicate`, `variant`, `member`, `period`, `cell`, `y`, `exposure` and a signed
    `weight`, sorted in that order."""

    @property
    def replicates(self) -> range:
        return self.draws.replicates

    @property
    def arms(self) -> Ints:
        """(replicates, members)"""
        return self.allocation.arms


def arms_frame(replicates: range, arms: Ints) -> pl.DataFrame:
    """`replicate`, `member` and `arm`."""
    replicate, member = np.indices(arms.shape, np.int32).reshape(2, -1)
    return pl.DataFrame(
        {"replicate": replicate + replicates.start, "member": member, "arm": arms.ravel()}
    )
