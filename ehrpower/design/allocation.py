"""What every randomization takes and gives. Arrays start with (replicates, clusters)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from ehrpower.arrays import Floats, Ints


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


@dataclass(frozen=True)
class Allocation:
    arms: Ints
    """From 0."""


@dataclass(frozen=True)
class Randomization:
    allocate: Callable[[Known], Allocation]
    problems: Callable[[Scheme], list[str]] = lambda scheme: []
    """Why it cannot be carried out."""
