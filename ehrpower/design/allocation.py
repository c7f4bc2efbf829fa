"""What every randomization takes and gives. Arrays start with (replicates, clusters)."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from ehrpower.arrays import Floats, Ints

# (allocations, clusters). There can be very many, and an arm's number fits in a byte.
Arms = NDArray[np.int8]


@dataclass(frozen=True)
class Scheme:
    """A randomization's settings."""

    clusters: int
    shares: tuple[int, ...]
    """Each arm's share of the clusters, in lowest terms."""
    candidates: int | None = None
    best_share: float | None = None


class Known(Protocol):
    """What the real trial would know of its clusters, and a source of chance."""

    @property
    def scheme(self) -> Scheme: ...

    def sizes_and_rates(self) -> tuple[Floats, Floats]: ...

    def summaries(self) -> tuple[Floats, Floats]:
        """What to balance, as (replicates, clusters, summaries), and each summary's weight."""

    def levels(self) -> Ints:
        """Each cluster's level of the columns to stratify by."""

    def uniforms(self, draws: int) -> Floats:
        """(draws, replicates, clusters) independent random numbers, the same at every call."""


class Alternatives(NamedTuple):
    """Allocations that a replicate could have had."""

    arms: Arms
    weights: Floats
    """Whole numbers in proportion to their chances, so that a p-value of 1/20 is exactly that."""


@dataclass(frozen=True)
class Allocation:
    arms: Ints
    """From 0."""
    alternatives: Callable[[int, int], Iterator[Alternatives]] = lambda at, count: iter(())
    """Takes a replicate's place in the batch, and a count. Gives, in pieces, all the allocations
    where they are few, and otherwise the replicate's own and that many random ones."""


@dataclass(frozen=True)
class Randomization:
    allocate: Callable[[Known], Allocation]
    problems: Callable[[Scheme], list[str]] = lambda scheme: []
    """Why it cannot be carried out."""
    least_p: Callable[[Scheme, Ints], float] = lambda scheme, levels: 0.0
    """What no two-sided permutation test can get below, given each cluster's level."""
    widening: str = "Raise --clusters"
    """How a user gets more allocations."""
