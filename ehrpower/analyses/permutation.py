"""`permutation`: `cluster-t`'s estimate, among those of the allocations the trial could have had.

SciPy's permutation test knows nothing of matched sets, strata or a constrained pool.
"""

from collections.abc import Iterable
from math import ceil, sqrt

import numpy as np

from ehrpower.analyses import summaries
from ehrpower.analyses.analysis import Analysis, Fit, Fitting, Task
from ehrpower.arrays import Floats, Ints
from ehrpower.design.randomization import Alternatives, Arms
from ehrpower.design.schedule import Schedule
from ehrpower.models.fit import NO_VARIATION
from ehrpower.outcomes.family import Family, Regression
from ehrpower.simulation.batch import Batch
from ehrpower.simulation.trial import Trial

# Enough random allocations to expect this many beyond the critical value: 999 at an alpha of 0.05.
IN_THE_TAILS = 50
LEAST_DRAWS, MOST_DRAWS = 999, 999_999
# Estimates tie when they differ by this share of a summary's size. Rounding leaves about 1e-15.
TIED = 1e-9


class _Estimates:
    """A replicate's estimate in each variant, for any allocation, from sums over its clusters.

    The summaries' residuals are the same under every allocation. What the fixed effects leave of
    `treated` has the sum of squares within clusters, less the part along the periods' basis.
    """

    def __init__(self, variants: list[summaries.Summaries], treated: Floats) -> None:
        columns = [np.einsum("kp,ap->ka", own.residuals, treated)[..., None] for own in variants]
        # Variants nearly always have the same entries seen, and then share their denominator.
        columns_of: dict[summaries.FixedEffects, slice] = {}
        end = len(variants)
        for effects in dict.fromkeys(own.effects for own in variants):
            x = np.stack([effects.within(row) for row in treated], axis=1)
            columns += [np.square(x).sum(axis=2, keepdims=True), x @ effects.basis]
            columns_of[effects] = slice(end, end := end + 1 + effects.basis.shape[1])
        self._values = np.ascontiguousarray(np.concatenate(columns, axis=2))
        self._columns_of = [columns_of[own.effects] for own in variants]

    def under(self, arms: Arms) -> Floats:
        """(variants, allocations). NaN where the summaries cannot tell `treated` from a period."""
        from ehrpower.models.shuffles import arm_sums  # Numba is slow to import.

        sums = np.einsum("naj->jn", arm_sums(arms, self._values), order="C")
        squares = np.array(
            [sums[at][0] - np.square(sums[at][1:]).sum(axis=0) for at in self._columns_of]
        )
        squares[squares < summaries.LEAST_SQUARES] = np.nan
        estimates: Floats = sums[: len(squares)] / squares
        return estimates


class Permutation:
    def __init__(self, task: Task) -> None:
        self._summarizer, self._treated = summaries.Summarizer(task), task.trial.schedule.treated
        self._draws = _draws(task.hypotheses.alpha)

    def fit(self, batch: Batch) -> list[Fit]:
        fits: list[Fit] = []
        for at, variants in enumerate(self._summarizer.replicates(batch)):
            alternatives = batch.allocation.alternatives(at, self._draws)
            fits += self._fit(variants, batch.arms[at], alternatives)
        return fits

    def _fit(
        self, variants: list[summaries.Summaries], arms: Ints, alternatives: Iterable[Alternatives]
    ) -> list[Fit]:
        estimates = _Estimates(variants, self._treated)
        observed = estimates.under(arms[np.newaxis].astype(np.int8))
        sizes = np.array([[sqrt(own.squares / own.residuals.size)] for own in variants])
        least, extreme, total = np.abs(observed) - TIED * sizes, np.zeros(len(variants)), 0.0
        for others, weights in alternatives:
            # An allocation with no estimate counts against rejecting.
            extreme += (~(np.abs(estimates.under(others)) < least) * weights).sum(axis=1)
            total += weights.sum()
        return [
            Fit(status=NO_VARIATION)
            if np.isnan(estimate) or own.are_zero(own.residuals)
            else Fit(self._summarizer.unit * estimate, p_value=count / total)
            for own, estimate, count in zip(variants, observed[:, 0], extreme, strict=True)
        ]


def _draws(alpha: float) -> int:
    return max(ceil(min(IN_THE_TAILS / alpha - 1, MOST_DRAWS)), LEAST_DRAWS)


def _describe(_: Fitting, family: Family, schedule: Schedule) -> str:
    compared = summaries.what_is_compared(family, schedule)
    return f"permutation test, by the trial's own randomization, on {compared}"


def _problems(task: Task) -> list[str]:
    trial, alpha = task.trial, task.hypotheses.alpha
    start = f"--analysis permutation can never reject at --alpha {alpha:g}"
    randomization = trial.scheme.randomization
    least = randomization.least_p(trial.scheme, _levels(trial)) if randomization.least_p else 0
    if least > alpha:
        return [
            f"{start}: {trial.scheme.name} randomization of {trial.clusters} clusters has so few "
            f"allocations that no p-value is below {least:.3g}. {randomization.widening}. "
            "Or use --analysis cluster-t."
        ]
    if alpha < 1 / (1 + MOST_DRAWS):
        return [
            f"{start}, as it draws at most {MOST_DRAWS:,} allocations. Raise --alpha, or use "
            "--analysis cluster-t."
        ]
    return []


def _levels(trial: Trial) -> Ints:
    """Strata of drawn clusters differ between replicates. At best, all are in one."""
    traits = trial.cells.traits
    if trial.draws_clusters or not (traits and traits.columns):
        return np.zeros(trial.clusters, np.int32)
    return traits.levels


PERMUTATION = Analysis(
    Permutation, _describe, tuple(Regression), problems=_problems, survives_drift=True
)
