"""Ways to give clusters their arms. Each is a `Randomization`, and a line in `catalogue`.

Here is what they all take and give. Arrays start with (replicates, clusters).
"""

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
    """How a trial's clusters get their arms."""

    name: str
    randomization: "Randomization"
    clusters: int
    shares: tuple[int, ...]
    """Each arm's share of the clusters, in lowest terms."""
    weights: tuple[float, ...]
    """How much each of the summaries that it balances counts."""
    candidates: int
    best_share: float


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
    sets: Ints | None = None
    """Like `arms`: the set, from 0, within which each cluster was randomized."""


@dataclass(frozen=True)
class Randomization:
    allocate: Callable[[Known], Allocation]
    words: str
    """It completes "Clusters are randomized ..." in a report, which fills in its {placeholders}."""
    least_p: Callable[[Scheme, Ints], float] | None = None
    """What no two-sided permutation test can get below, given each cluster's level."""
    widening: str = "Raise --clusters"
    """How a user gets more allocations."""
    problems: Callable[[Scheme], list[str]] | None = None
    """Why it cannot be carried out."""
    settings: tuple[str, ...] = ()
    """The keys of a study that it heeds, among those that only some randomizations do."""
    by_levels: bool = False
    """Whether it balances the levels of `balance_on`, and not their means."""
    uses_rates: bool = True
    """Whether it can gain from knowing the clusters' rates."""
    count_sets: Callable[[Scheme, Ints], int] | None = None
    """If it randomizes within sets that an analysis can adjust for: the most that there can be,
    given the levels of the extract's clusters."""
