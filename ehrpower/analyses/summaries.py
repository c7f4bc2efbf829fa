"""`cluster-t`: Student's t test on each cluster-period's rate, proportion or mean, with no weights.

Where clusters change condition, the regression has a fixed effect for each cluster and each period,
so with two periods it compares the arms' changes. Where none does, a cluster has one summary of all
its periods, and the arms' levels are compared. With `--matched-sets`, each set has period effects
of its own, which for pairs is the paired t test.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ehrpower.analyses import matched_sets
from ehrpower.analyses.analysis import Analysis, Fit, Fitting, Task, on_differences
from ehrpower.analyses.groups import sums_by
from ehrpower.analyses.rank import Dealt
from ehrpower.arrays import Floats, Ints
from ehrpower.design.schedule import Schedule
from ehrpower.design.terms import independent
from ehrpower.errors import listed
from ehrpower.models.fit import ALIASED, NO_VARIATION
from ehrpower.outcomes.family import Family, Regression
from ehrpower.simulation.batch import Batch
from ehrpower.simulation.samples import Sample, in_parts


class FixedEffects:
    """Takes them out of (clusters, periods) tables, of which only the `seen` entries count. A
    table can have more axes before those two."""

    def __init__(self, seen: NDArray[np.bool_], by_cluster: bool) -> None:
        periods = seen.sum(axis=1, keepdims=True)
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
        """Without the clusters' effects. `table` may have one row for all of them."""
        rest: Floats = self._seen * (table - (self._parts * table).sum(axis=-1, keepdims=True))
        return rest

    def residuals(self, table: Floats) -> Floats:
        rest = self.within(table)
        return rest - self.within(rest.sum(axis=-2, keepdims=True) @ self.basis @ self.basis.T)


class SetEffects(FixedEffects):
    """With period effects for each of the `sets` of clusters."""

    def __init__(self, seen: NDArray[np.bool_], by_cluster: bool, sets: Ints) -> None:
        super().__init__(seen, by_cluster)
        self._sets, self._members = sets, np.equal.outer(np.arange(sets.max() + 1), sets) * 1.0
        grams = self._seen[:, np.newaxis] * (np.eye(seen.shape[1]) - self._parts[..., np.newaxis])
        variances, directions = np.linalg.eigh(np.einsum("sk,kpq->spq", self._members, grams))
        kept = variances > ALIASED * len(seen)
        self._inverses = directions / np.where(kept, variances, np.inf)[:, np.newaxis]
        self._inverses = self._inverses @ directions.mT
        self.freedom += self.basis.shape[1] - int(kept.sum())

    def residuals(self, table: Floats) -> Floats:
        rest = self.within(table)
        sums = np.einsum("sk,...kp->...sp", self._members, rest)
        effects = np.einsum("spq,...sq->...sp", self._inverses, sums)
        return rest - self.within(effects[..., self._sets, :])


class Summaries(NamedTuple):
    """Of one sample, in the task's standard unit."""

    effects: FixedEffects
    residuals: Floats  # (clusters, periods)
    squares: float
    """The summaries' own sum of squares, beside which rounding is judged."""

    def are_zero(self, residuals: Floats) -> bool:
        return not np.square(residuals).sum() > ALIASED**2 * self.squares


class SummaryTerms:
    """The schedule's terms for its conditions, in the table of summaries. If no cluster changes
    condition, a column of that table stands for all the periods in which an arm is observed."""

    def __init__(self, schedule: Schedule) -> None:
        model, observed = schedule.model, schedule.observed
        self.tested, self.by_cluster = model.tested, schedule.compares_within_clusters
        self.columns = np.moveaxis(model.columns[..., -model.of_conditions :], 2, 0)
        """(terms, arms, the table's columns), with the tested terms last."""
        self.place = np.indices(observed.shape)[1]
        """(arms, periods): where each goes in the table."""
        if not self.by_cluster:
            pattern = np.unique(observed, axis=0, return_inverse=True)[1].reshape(-1, 1)
            self.place, is_own = np.broadcast_to(pattern, observed.shape), np.eye(pattern.max() + 1)
            observed = is_own[pattern[:, 0]] > 0
            first = schedule.observed.argmax(axis=1)
            self.columns = self.columns[:, range(schedule.arms), first, np.newaxis] * observed
        left = self.left_of(
            FixedEffects(observed, self.by_cluster), np.arange(schedule.arms, dtype=np.int32)
        )
        kept = independent(left)
        self.can_test = kept[-self.tested :] == [*range(len(self.columns))][-self.tested :]
        self.columns = self.columns[kept]  # Without untested ones that the clusters' effects take.

    def left_of(self, effects: FixedEffects, arms: Ints) -> Floats:
        """(entries, terms): what the fixed effects leave of the terms, in one allocation."""
        return effects.residuals(self.columns[:, arms]).reshape(len(self.columns), -1).T


class Summarizer:
    def __init__(self, task: Task, by_set: bool = False) -> None:
        self._task, (self._centre, self.unit) = task, task.standard()
        self._by_set = by_set
        self.terms = SummaryTerms(task.trial.schedule)
        self._shape = task.trial.clusters, self.terms.columns.shape[2]

    def replicates(self, batch: Batch) -> Iterator[list[Summaries]]:
        """For each, one for each variant."""
        for shared, changes in in_parts(self._task.trial, batch, self._task.outcome):
            sums = self._sums(shared)
            sets = shared.sets.tobytes() if self._by_set and shared.sets is not None else b""
            yield [self._summaries(sets, *(sums + self._sums(own))) for own in changes]

    def _sums(self, rows: Sample) -> Floats:
        clusters, columns = self._shape
        keys = np.arange(clusters)[:, np.newaxis] * columns + self.terms.place[rows.arms]
        key = keys.take(rows.trial_cluster * keys.shape[1] + rows.period)
        y = (rows.y - self._centre) / self.unit
        return np.array(sums_by(key, clusters * columns, rows, y, rows.exposure))

    def _summaries(self, sets: bytes, total: Floats, exposure: Floats) -> Summaries:
        seen = exposure > 0  # A cluster that drew no records in a period has no summary there.
        values = (total / np.where(seen, exposure, np.inf)).reshape(self._shape)
        effects = _fixed_effects(seen.tobytes(), self._shape, self.terms.by_cluster, sets)
        return Summaries(effects, effects.residuals(values), float(np.square(values).sum()))


@lru_cache(maxsize=8)
def _fixed_effects(
    seen: bytes, shape: tuple[int, int], by_cluster: bool, sets: bytes
) -> FixedEffects:
    table = np.frombuffer(seen, bool).reshape(shape)
    if sets:
        return SetEffects(table, by_cluster, np.frombuffer(sets, np.int32))
    return FixedEffects(table, by_cluster)


def what_is_compared(family: Family, schedule: Schedule) -> str:
    summary, periods = family.summary, schedule.observed_periods
    if not schedule.compares_within_clusters:
        return f"each cluster's {summary}"
    if len(periods) > 2:
        return f"each cluster's {summary} in each period, with cluster and period fixed effects"
    if schedule.is_crossover:
        return f"half the difference in each cluster's {summary} between periods"
    return f"the change in each cluster's {summary}"


def summary_problems(name: str, task: Task) -> list[str]:
    schedule = task.trial.schedule
    if schedule.is_time_averaged and not schedule.compares_within_clusters:
        reason = "has one summary of a cluster that never changes condition, and so no term for "
        reason += "each period of exposure, which --estimand time-averaged needs"
    elif not SummaryTerms(schedule).can_test:
        between = listed(own.words for own in schedule.between_clusters or schedule.contrasts)
        reason = f"cannot estimate {between} from this schedule's cluster summaries"
    else:
        return []
    return [f"--analysis {name} {reason}."]


class _Regression:
    """Least squares for the tested terms, beside the fixed effects and the other terms."""

    def __init__(self, terms: SummaryTerms, effects: FixedEffects, arms: Ints) -> None:
        left, first = terms.left_of(effects, arms), len(terms.columns) - terms.tested
        kept = independent(left)
        self.freedom = effects.freedom - len(kept)
        self.is_sound = self.freedom >= 1 and set(range(first, len(terms.columns))) <= set(kept)
        if self.is_sound:
            self.x = left[:, kept]
            self.inverse = np.linalg.inv(self.x.T @ self.x)


class ClusterT:
    def __init__(self, task: Task) -> None:
        self._summarizer = Summarizer(task, task.fitting.matched_sets)

    def fit(self, batch: Batch) -> list[Fit]:
        fits = []
        for arms, variants in zip(batch.arms, self._summarizer.replicates(batch), strict=True):
            # Variants nearly always have the same entries seen, and then share their regression.
            effects = dict.fromkeys(own.effects for own in variants)
            made = {own: _Regression(self._summarizer.terms, own, arms) for own in effects}
            fits += [self._fit(own, made[own.effects]) for own in variants]
        return fits

    def _fit(self, summaries: Summaries, regression: _Regression) -> Fit:
        if not regression.is_sound:
            return Fit(status=NO_VARIATION)
        y, unit, last = (
            summaries.residuals.ravel(),
            self._summarizer.unit,
            -self._summarizer.terms.tested,
        )
        estimates = regression.inverse @ (y @ regression.x)
        if summaries.are_zero(rest := y - regression.x @ estimates):
            return Fit(status=NO_VARIATION)
        variance = unit**2 * (rest @ rest) / regression.freedom
        return Fit(
            unit * estimates[last:], variance * regression.inverse[last:, last:], regression.freedom
        )


def _can_estimate(task: Task, dealt: Dealt) -> list[bool]:
    """Each contrast is tried alone, as it is when a fit of them all fails."""
    schedule, found = task.trial.schedule, []
    for contrast in schedule.contrasts:
        terms = SummaryTerms(replace(schedule, contrasts=(contrast,)))
        seen = np.zeros((len(dealt.arms), terms.columns.shape[2]), bool)
        cluster, period = np.nonzero(schedule.observed[dealt.arms])
        seen[cluster, terms.place[dealt.arms[cluster], period]] = True
        sets = b"" if dealt.sets is None else dealt.sets.tobytes()
        effects = _fixed_effects(seen.tobytes(), seen.shape, terms.by_cluster, sets)
        found.append(_Regression(terms, effects, dealt.arms).is_sound)
    return found


def _describe(fitting: Fitting, family: Family, schedule: Schedule) -> str:
    within = ", within matched sets" * fitting.matched_sets
    return f"unweighted t test on {what_is_compared(family, schedule)}{within}"


CLUSTER_T = Analysis(
    ClusterT,
    _describe,
    tuple(Regression),
    ("matched_sets",),
    problems=lambda task: summary_problems("cluster-t", task) or matched_sets.problems(task),
    survives_drift=True,
    needs_fresh_drift=True,
    is_compiled=False,
    scale=on_differences,
    has_terms=True,
    can_estimate=_can_estimate,
)
