"""What the SQL hands to the analyses."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from ehrpower.arrays import Ints
from ehrpower.design.allocation import Allocation


@dataclass(frozen=True)
class Draws:
    """The resamples of consecutive replicates, which every scenario shares."""

    replicates: range
    sources: Ints
    """(replicates, members): the extract's cluster that each of the trial's is drawn from."""
    nth: Ints
    """Likewise, how many earlier members have the same source."""
    weights: pl.DataFrame
    """`replicate`, `member`, `period`, `cell` and `weight`, in no order."""
    periods: int
    first_cells: Ints
    """As in `Cells`."""

    @cached_property
    def ordered(self) -> tuple[list[Ints], Ints]:
        """The weights' columns after `replicate`, sorted, and where each replicate's begin.

        Every row has a known place among all that could have been drawn, so this needs no sort.
        """
        replicate, member, period, cell, weight = (column.to_numpy() for column in self.weights)
        members = self.sources.shape[1]
        cells = np.diff(self.first_cells)[self.sources].ravel()
        starts = np.concatenate([[0], np.cumsum(self.periods * cells)])
        offsets = starts[:-1] - self.first_cells[self.sources].ravel()
        block = (replicate - self.replicates.start).astype(np.intp) * members + member
        rows = np.full(starts[-1], -1, np.int32)
        rows[offsets[block] + period * cells[block] + cell] = np.arange(len(cell), dtype=np.int32)
        places = np.flatnonzero(rows >= 0)
        order, bounds = rows[places].astype(np.intp), np.searchsorted(places, starts[::members])
        return [own[order] for own in (member, period, cell, weight)], bounds.astype(np.int32)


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
