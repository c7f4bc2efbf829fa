"""`cluster-t`: Student's t test on each cluster-period's rate, proportion or mean, with no weights.

The regression has a fixed effect for each period, and given two or more, for each cluster. With one
period it compares the arms' levels, and with two their changes.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ehrpower.analyses.analysis import Analysis, Fit, Task
from ehrpower.analyses.groups import sums_by
from ehrpower.arrays import Floats
from ehrpower.design.schedule import Schedule
from ehrpower.models.fit import ALIASED, NO_VARIATION
from ehrpower.outcomes.family import Family, Regression
from ehrpower.simulation.batch import Batch
from ehrpower.simulation.samples import Sample, in_parts

# What the fixed effects leave of `treated` has a sum of squares of 1/4 or more, if any is left.
LEAST_SQUARES = 1e-6


class FixedEffects:
    """Takes them out of (clusters, periods) tables, of which only the `seen` entries count."""

    def __init__(self, seen: NDArray[np.bool_]) -> None:
        by_cluster, periods = seen.shape[1] > 1, seen.sum(axis=1, keepdims=True)
        self._seen = seen.astype(np.float64)
        # Each entry's part in its cluster's effect.
        self._parts = by_cluster * self._seen / np.maximum(periods, 1)
        gram = np.diag(self._seen.sum(axis=0)) - np.einsum("kp,kq->pq", self._parts, self._seen)
        variances, directions = np.linalg.eigh(gram)
        kept = variances > ALIASED * len(seen)
        self.basis: Floats = directions[:, kept] / np.sqrt(variances[kept])
        """(periods, rank): period effects that are orthonormal, once `within` clusters."""
        effects = kept.sum() + by_cluster * np.count_nonzero(periods)
        self.freedom = int(periods.sum() - effects)

    def within(self, table: Floats) -> Floats:
        """Without the clusters' effects. `table` may be one row for all of them."""
        rest: Floats = self._seen * (table - (self._parts * table).sum(axis=1, keepdims=True))
        return rest

    def residuals(self, table: Floats) -> Floats:
        rest = self.within(table)
        return rest - self.within(self.basis @ (rest.sum(axis=0) @ self.basis))


class Summaries(NamedTuple):
    """Of one sample, in the task's standard unit."""

    effects: FixedEffects
    residuals: Floats  # (clusters, periods)
    squares: float
    """The summaries' own sum of squares, beside which rounding is judged."""

    def are_zero(self, residuals: Floats) -> bool:
        return not np.square(residuals).sum() > ALIASED**2 * self.squares


class Summarizer:
    def __init__(self, task: Task) -> None:
        self._task, (self._centre, self.unit) = task, task.standard()
        self._shape = task.trial.clusters, task.trial.schedule.periods

    def replicates(self, batch: Batch) -> Iterator[list[Summaries]]:
        """For each, one for each variant."""
        for shared, changes in in_parts(self._task.trial, batch, self._task.outcome):
            sums = self._sums(shared)
            yield [self._summaries(*(sums + self._sums(own))) for own in changes]

    def _sums(self, rows: Sample) -> Floats:
        clusters, periods = self._shape
        key, y = rows.trial_cluster * periods + rows.period, (rows.y - self._centre) / self.unit
        return np.array(sums_by(key, clusters * periods, rows, y, rows.exposure))

    def _summaries(self, total: Floats, exposure: Floats) -> Summaries:
        seen = exposure > 0  # A cluster that drew no records in a period has no summary there.
        values = (total / np.where(seen, exposure, np.inf)).reshape(self._shape)
        effects = _fixed_effects(seen.tobytes(), self._shape)
        return Summaries(effects, effects.residuals(values), float(np.square(values).sum()))


@lru_cache(maxsize=8)
def _fixed_effects(seen: bytes, shape: tuple[int, int]) -> FixedEffects:
    return FixedEffects(np.frombuffer(seen, bool).reshape(shape))


def what_is_compared(family: Family, schedule: Schedule) -> str:
    treated, summary = schedule.treated, family.summary
    if treated.shape[1] == 1:
        return f"each cluster's {summary}"
    if treated.shape[1] > 2:
        return f"each cluster's {summary} in each period, with cluster and period fixed effects"
    if np.diff(treated).all():
        return f"half the difference in each cluster's {summary} between periods"
    return f"the change in each cluster's {summary}"


class ClusterT:
    def __init__(self, task: Task) -> None:
        self._summarizer, self._treated = Summarizer(task), task.trial.schedule.treated

    def fit(self, batch: Batch) -> list[Fit]:
        replicates = zip(batch.arms, self._summarizer.replicates(batch), strict=True)
        return [self._fit(own, self._treated[arms]) for arms, each in replicates for own in each]

    def _fit(self, summaries: Summaries, treated: Floats) -> Fit:
        x, y = summaries.effects.residuals(treated), summaries.residuals
        squares, freedom = np.square(x).sum(), summaries.effects.freedom - 1
        if squares < LEAST_SQUARES or freedom < 1:
            return Fit(status=NO_VARIATION)
        estimate = (x * y).sum() / squares
        if summaries.are_zero(rest := y - estimate * x):
            return Fit(status=NO_VARIATION)
        unit = self._summarizer.unit
        return Fit(unit * estimate, unit**2 * np.square(rest).sum() / freedom / squares, freedom)


CLUSTER_T = Analysis(
    ClusterT,
    lambda _, *about: f"unweighted t test on {what_is_compared(*about)}",
    tuple(Regression),
    survives_drift=True,
    is_compiled=False,
)
