"""`permutation`: `cluster-t`'s estimate, among those of the allocations the trial could have had.

SciPy's permutation test knows nothing of matched sets, strata or a constrained pool.

What the null hypothesis allows is first taken out of the summaries: a margin, and the fitted
effects of any conditions that the contrast leaves free (Freedman and Lane, 1983). With one term,
the test is exact and its statistic is the estimate. With more, it is t, or F for the global test.
"""

from collections.abc import Iterable
from itertools import groupby
from math import ceil, sqrt
from typing import NamedTuple

import numpy as np

from ehrpower.analyses import summaries
from ehrpower.analyses.analysis import Analysis, Fit, Fitting, Task, on_differences
from ehrpower.arrays import Floats, Ints
from ehrpower.design.hypotheses import TWO_SIDED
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
# What the fixed effects leave of a term has a sum of squares far above this, if any is left.
LEAST_SQUARES = 1e-6


class _Test(NamedTuple):
    """Of one contrast in one variant, against one null value."""

    rows: Floats
    """The contrast's weights for all of the terms."""
    side: int
    """As in `Hypotheses.sides`."""
    table: Floats
    """(clusters, periods): the summaries' residuals under the null hypothesis."""
    size: float
    """That of a summary."""


class _Statistics:
    """A replicate's tests, for any allocation, from sums over its clusters.

    The tables are the same under every allocation. What the fixed effects leave of the terms has
    their products within clusters, less the part along the periods' basis.
    """

    def __init__(self, tests: list[_Test], terms: Floats, effects: summaries.FixedEffects) -> None:
        """`terms` is (terms, arms, periods)."""
        self._tests, self._count = tests, len(terms)
        x = effects.within(terms[:, :, np.newaxis]).transpose(2, 1, 0, 3)
        tables = np.array([own.table for own in tests])
        parts = (
            np.einsum("kaip,kajp->kaij", x, x),
            x @ effects.basis,
            np.einsum("tkp,iap->kati", tables, terms),
        )
        self._values = np.ascontiguousarray(
            np.concatenate([own.reshape(*x.shape[:2], -1) for own in parts], axis=2)
        )
        self._bounds = np.cumsum([own[0, 0].size for own in parts[:2]])

    def under(self, arms: Arms) -> Floats:
        """(tests, allocations), larger where more extreme. NaN where the terms cannot be told from
        each other or from a period."""
        from ehrpower.models.shuffles import arm_sums  # Numba is slow to import.

        sums = np.einsum("naj->nj", arm_sums(arms, self._values))
        within, along, products = np.split(sums, self._bounds, axis=1)
        along = along.reshape(len(arms), self._count, -1)
        gram = within.reshape(-1, self._count, self._count) - np.einsum(
            "nir,njr->nij", along, along
        )
        if self._count == 1:
            estimates = products.T / np.where(gram < LEAST_SQUARES, np.nan, gram).ravel()
            signed = (
                own * test.rows.item() / test.size
                for own, test in zip(estimates, self._tests, strict=True)
            )
        else:
            is_sound = np.linalg.eigvalsh(gram)[:, 0] >= LEAST_SQUARES
            inverse = np.linalg.inv(np.where(is_sound[:, None, None], gram, np.eye(self._count)))
            by_test = products.reshape(len(arms), -1, self._count).transpose(1, 0, 2)
            signed = (
                np.where(is_sound, _studentized(test, own, inverse), np.nan)
                for own, test in zip(by_test, self._tests, strict=True)
            )
        return np.array(
            [
                own * test.side if test.side else np.abs(own)
                for own, test in zip(signed, self._tests, strict=True)
            ]
        )


def _studentized(test: _Test, products: Floats, inverse: Floats) -> Floats:
    """In each allocation, a number from -1 to 1 that rises with t, or with F."""
    estimates = np.einsum("nij,nj->ni", inverse, products)
    rest = np.maximum(np.square(test.table).sum() - (estimates * products).sum(axis=1), 0)
    contrast, covariance = estimates @ test.rows.T, test.rows @ inverse @ test.rows.T
    squares = (contrast * np.linalg.solve(covariance, contrast[..., np.newaxis])[..., 0]).sum(
        axis=1
    )
    sign = np.sign(contrast[:, 0]) if len(test.rows) == 1 else 1
    return np.asarray(sign * np.sqrt(squares / np.maximum(squares + rest, 1e-300)))


class Permutation:
    def __init__(self, task: Task) -> None:
        self._summarizer, hypotheses = summaries.Summarizer(task), task.hypotheses
        self._terms, self._sides = self._summarizer.terms, hypotheses.sides
        self._draws = _draws(hypotheses.strictest_alpha)
        others = (0, 0), (len(self._terms.columns) - self._terms.tested, 0)
        self._contrasts = [np.pad(own, others) for own in task.trial.schedule.model.weights]

    def fit(self, batch: Batch) -> list[Fit]:
        fits: list[Fit] = []
        for at, variants in enumerate(self._summarizer.replicates(batch)):
            # Variants nearly always have the same entries seen, and then share their sums.
            for _, alike in groupby(variants, lambda own: own.effects):
                alternatives = batch.allocation.alternatives(at, self._draws)
                fits += self._fit(list(alike), batch.arms[at], alternatives)
        return fits

    def _fit(
        self, variants: list[summaries.Summaries], arms: Ints, alternatives: Iterable[Alternatives]
    ) -> list[Fit]:
        effects, unit = variants[0].effects, self._summarizer.unit
        x = self._terms.left_of(effects, arms)
        if np.linalg.eigvalsh(x.T @ x)[0] < LEAST_SQUARES:
            return [Fit(status=NO_VARIATION)] * len(variants)
        inverse = np.linalg.inv(x.T @ x)
        estimates = [inverse @ (own.residuals.ravel() @ x) for own in variants]

        def test(
            own: summaries.Summaries, fitted: Floats, rows: Floats, null: float, side: int
        ) -> _Test:
            excess = np.linalg.solve(rows @ inverse @ rows.T, rows @ fitted - null / unit)
            allowed = x @ (fitted - inverse @ rows.T @ excess)
            size = sqrt(own.squares / own.residuals.size) or 1.0
            return _Test(rows, side, own.residuals - allowed.reshape(own.residuals.shape), size)

        tests = [
            test(own, fitted, rows, *side)
            for own, fitted in zip(variants, estimates, strict=True)
            for rows in self._contrasts
            for side in self._sides
        ]
        shares = _shares_as_extreme(
            _Statistics(tests, self._terms.columns, effects), arms, alternatives
        )
        p_values = shares.reshape(len(variants), len(self._contrasts), -1).max(axis=2)
        return [
            Fit(status=NO_VARIATION)
            if own.are_zero(own.residuals)
            else Fit(unit * self._contrasted(fitted), p_value=p_value)
            for own, fitted, p_value in zip(variants, estimates, p_values, strict=True)
        ]

    def _contrasted(self, estimates: Floats) -> Floats:
        return np.array(
            [own[0] @ estimates if len(own) == 1 else np.nan for own in self._contrasts]
        )


def _shares_as_extreme(
    statistics: _Statistics, arms: Ints, alternatives: Iterable[Alternatives]
) -> Floats:
    least = statistics.under(arms[np.newaxis].astype(np.int8)) - TIED
    extreme, total = np.zeros(len(least)), 0.0
    for others, weights in alternatives:
        # An allocation with no estimate counts against rejecting.
        extreme += (~(statistics.under(others) < least) * weights).sum(axis=1)
        total += weights.sum()
    return extreme / total


def _draws(alpha: float) -> int:
    return max(ceil(min(IN_THE_TAILS / alpha - 1, MOST_DRAWS)), LEAST_DRAWS)


def _describe(_: Fitting, family: Family, schedule: Schedule) -> str:
    compared = summaries.what_is_compared(family, schedule)
    return f"permutation test, by the trial's own randomization, on {compared}"


def _problems(task: Task) -> list[str]:
    trial, hypotheses = task.trial, task.hypotheses
    if not trial.schedule.observes_arms_alike:
        return [
            "--analysis permutation has no meaning where the arms are observed in different "
            "periods, as another allocation would have had other records."
        ]
    if problems := summaries.summary_problems("permutation", task):
        return problems
    # Hochberg's method can reject at alpha itself, if all of a family's p-values are that small.
    is_stricter = hypotheses.adjust in ("bonferroni", "holm")
    alpha = hypotheses.strictest_alpha if is_stricter else hypotheses.alpha
    start = f"--analysis permutation can never reject at --alpha {hypotheses.alpha:g}"
    start += f" with --adjust {hypotheses.adjust}" * is_stricter
    randomization = trial.scheme.randomization
    least = randomization.least_p(trial.scheme, _levels(trial)) if randomization.least_p else 0
    if hypotheses.alternative != TWO_SIDED and trial.schedule.arms == 2:
        least /= 2  # The arms swapped are no longer as extreme.
    if least > alpha:
        return [
            f"{start}: {trial.scheme.name} randomization of {trial.clusters} clusters has so few "
            f"allocations that no p-value is below {least:.3g}. {randomization.widening}."
        ]
    if alpha < 1 / (1 + MOST_DRAWS):
        return [f"{start}, as it draws at most {MOST_DRAWS:,} allocations. Raise --alpha."]
    return []


def _levels(trial: Trial) -> Ints:
    """Strata of drawn clusters differ between replicates. At best, all are in one."""
    traits = trial.cells.traits
    if trial.draws_clusters or not (traits and traits.columns):
        return np.zeros(trial.clusters, np.int32)
    return traits.levels


PERMUTATION = Analysis(
    Permutation,
    _describe,
    tuple(Regression),
    ("matched_sets",),  # It re-randomizes within them, whether or not it is asked to.
    problems=_problems,
    survives_drift=True,
    scale=on_differences,
    has_terms=True,
)
