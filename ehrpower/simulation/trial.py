"""Everything that decides the data of a replicate. It holds no label or column name."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

from ehrpower.arrays import Floats
from ehrpower.design.randomization import Scheme
from ehrpower.design.schedule import Schedule
from ehrpower.extract.cells import Cells
from ehrpower.extract.replay import Observed
from ehrpower.outcomes.effects import Effect
from ehrpower.outcomes.family import Family


class SimulatedOutcome(NamedTuple):
    family: Family
    effect: Effect
    has_competing_event: bool = False


class Path(NamedTuple):
    """How one outcome drifts in a cluster, on its link's scale. The drift is normal."""

    covariance: Floats
    """(periods, periods)"""
    in_extract: float = 0.0
    """The variance of the drift that a cluster's rate in the extract holds already."""
    shared: float = 0.0
    """The covariance of that with the drift in the trial."""


class Drift(NamedTuple):
    """One treatment of drift. Its first two fields name it in the results."""

    name: str
    period_sd: float = 0.0
    paths: tuple[Path, ...] = ()
    """One for each outcome, or none."""

    @property
    def moves(self) -> bool:
        return any(own.covariance.any() for own in self.paths)


@dataclass(frozen=True)
class Trial:
    cells: Cells
    schedule: Schedule
    scheme: Scheme
    outcomes: tuple[SimulatedOutcome, ...]
    seed: int
    drifts: tuple[Drift, ...]
    censors_at_event: bool
    observed: Observed | None = None
    """For a replay or a placebo trial, which resample nothing."""

    @property
    def clusters(self) -> int:
        """In each replicate. They are called trial clusters, to tell them from the extract's."""
        return self.scheme.clusters

    @property
    def draws_clusters(self) -> bool:
        return self.clusters != self.cells.clusters

    @property
    def drifts_at_all(self) -> bool:
        return any(own.moves for own in self.drifts)

    @property
    def repeats_clusters(self) -> bool:
        return self.clusters > self.cells.clusters

    @cached_property
    def multipliers(self) -> dict[tuple[int, int], Fraction]:
        """By period and stratum."""
        return {
            (period, stratum): self._multiplier(period, stratum)
            for period in range(self.schedule.periods)
            for stratum in range(len(self.cells.stratum_sizes))
        }

    @cached_property
    def quotas(self) -> list[list[int]]:
        """The records, or patients, that each period draws from each stratum. A half rounds up."""
        sizes = list(enumerate(self.cells.stratum_sizes))
        return [
            [(2 * self.multipliers[period, stratum] * size + 1) // 2 for stratum, size in sizes]
            for period in range(self.schedule.periods)
        ]

    @cached_property
    def mixes(self) -> dict[tuple[float, ...], list[tuple[int, int]]]:
        """Each mix of the conditions' shares that acts anywhere -> its arms and periods."""
        mixes: dict[tuple[float, ...], list[tuple[int, int]]] = {}
        for arm, periods in enumerate(self.schedule.acting.tolist()):
            for period, shares in enumerate(periods):
                if any(shares):
                    mixes.setdefault(tuple(shares), []).append((arm, period))
        return mixes

    def _multiplier(self, period: int, stratum: int) -> Fraction:
        if self.schedule.sizes:
            records = self.cells.table.filter(stratum=stratum)["records"].sum()
            return Fraction(self.schedule.sizes[stratum], int(records))
        if (multipliers := self.cells.scaled_multipliers) is None:
            return self.schedule.multipliers[period]
        own = Fraction(multipliers[stratum]).limit_denominator(10**6)
        return (self.schedule.multipliers[period] * own).limit_denominator(10**9)
