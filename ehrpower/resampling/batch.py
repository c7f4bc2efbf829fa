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

    @cached_property
    def weight_matrix(self) -> Ints:
        """The weights as (replicates, periods * cells)."""
        matrix = np.zeros((len(self.replicates), self.periods * self.cells), np.int32)
        replicate, period, cell, weight = (column.to_numpy() for column in self.weights)
        matrix[replicate - self.replicates.start, period * self.cells + cell] = weight
        return matrix
