"""What the SQL hands to the analyses."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from ehrpower.arrays import Ints


@dataclass(frozen=True)
class Batch:
    """Consecutive replicates. A scenario's data are the shared weights plus its own changes."""

    replicates: range
    periods: int
    cells: int
    weights: pl.DataFrame
    """`replicate`, `period`, `cell` and `weight` before injection, in no order."""
    arms: Ints
    """(replicates, clusters)"""
    changes: pl.DataFrame
    """`outcome`, `replicate`, `variant`, `period`, `cell`, `y`, `exposure` and a signed `weight`,
    sorted in that order."""

    def changes_to(self, outcome: int, variants: int) -> tuple[pl.DataFrame, Ints]:
        """One outcome's changes, and where each fit's begin, by replicate and then variant."""
        changes = self.changes.filter(pl.col("outcome") == outcome)
        position = changes["replicate"].to_numpy() - self.replicates.start
        fit = position * variants + changes["variant"].to_numpy()
        bounds = np.searchsorted(fit, np.arange(len(self.replicates) * variants + 1))
        return changes, bounds.astype(np.int32)

    @cached_property
    def weight_matrix(self) -> Ints:
        """The weights as (replicates, periods * cells)."""
        matrix = np.zeros((len(self.replicates), self.periods * self.cells), np.int32)
        replicate, period, cell, weight = (column.to_numpy() for column in self.weights)
        matrix[replicate - self.replicates.start, period * self.cells + cell] = weight
        return matrix
