"""Tests for an experiment without clusters. SciPy's and lifelines' own need expanded rows."""

from collections.abc import Callable
from math import erfc, sqrt

import numpy as np

from ehrpower.analyses.analysis import Analysis, EachSample, Fit, Fitter, Fitting, Task
from ehrpower.analyses.groups import sums_by
from ehrpower.arrays import Floats, Ints
from ehrpower.design.hypotheses import DIFFERENCE, RATIO, Hypotheses
from ehrpower.design.schedule import Schedule
from ehrpower.design.units import RECORDS
from ehrpower.models.fit import ALIASED, NO_EVENTS, NO_VARIATION
from ehrpower.outcomes.family import Family, Regression
from ehrpower.simulation.samples import Sample


def _welch(sample: Sample, arm: Ints, _: Hypotheses) -> Fit:
    y = sample.y / sample.exposure
    sizes, sums = sums_by(arm, 2, sample, 1.0, y)
    means = sums / sizes
    squares = (y - means[arm]) ** 2
    (spread,) = sums_by(arm, 2, sample, squares)
    # Rounding leaves a trace of the rows that were taken back, and of the means.
    if not spread.sum() > ALIASED * (np.abs(sample.weight) * (squares + ALIASED * y**2)).sum():
        return Fit(status=NO_VARIATION)
    errors = spread / (sizes - 1) / sizes
    freedom = errors.sum() ** 2 / (errors**2 / (sizes - 1)).sum()
    return Fit(means[1] - means[0], errors.sum(), freedom)


def _wilcoxon(sample: Sample, arm: Ints, hypotheses: Hypotheses) -> Fit:
    """The estimate is the chance that a treated value beats a control one, with a tie as half."""
    ((control, treated),) = _tabulated(sample, arm, sample.y / sample.exposure, 1.0)
    tied, pairs = control + treated, control.sum() * treated.sum()
    if np.count_nonzero(tied) < 2:
        return Fit(status=NO_VARIATION)
    wins, n = (treated * (np.cumsum(control) - control / 2)).sum(), tied.sum()
    variance = pairs / 12 * (n + 1 - (tied**3 - tied).sum() / (n * (n - 1)))
    ((_, side),), excess = hypotheses.sides, wins - pairs / 2
    z = (side * excess - 0.5 if side else max(abs(excess) - 0.5, 0)) / sqrt(variance)
    return Fit(wins / pairs, p_value=erfc(z / sqrt(2)) / (1 + abs(side)))


def _chi_square(sample: Sample, arm: Ints, hypotheses: Hypotheses) -> Fit:
    """The estimate is the difference in proportions. Its error is the one under no effect, but
    against a margin, where the null is that they differ, each arm has its own variance."""
    sizes, events = sums_by(arm, 2, sample, 1.0, sample.y)
    pooled, (control, treated) = events.sum() / sizes.sum(), events / sizes
    if pooled in (0, 1):
        return Fit(status=NO_VARIATION if pooled else NO_EVENTS)
    shares = events / sizes if hypotheses.margin else pooled
    return Fit(treated - control, (shares * (1 - shares) / sizes).sum())


def _log_rank(sample: Sample, arm: Ints, _: Hypotheses) -> Fit:
    """The estimate is Peto's log hazard ratio."""
    leaving, events = _tabulated(sample, arm, -sample.exposure, 1.0, sample.y)
    has_events = events.sum(axis=0) > 0
    if not has_events.any():
        return Fit(status=NO_EVENTS)
    at_risk, events = np.cumsum(leaving, axis=1)[:, has_events], events[:, has_events]
    n, d = at_risk.sum(axis=0), events.sum(axis=0)
    share = at_risk[1] / n
    variance = (d * share * (1 - share) * (n - d) / np.maximum(n - 1, 1)).sum()
    if variance == 0:
        return Fit(status=NO_VARIATION)
    return Fit((events[1] - d * share).sum() / variance, 1 / variance)


def _tabulated(sample: Sample, arm: Ints, by: Floats, *values: Floats | float) -> list[Floats]:
    """Each value's sums, as (arms, distinct values of `by` in rising order)."""
    levels, level = np.unique(by, return_inverse=True)
    sums = sums_by(arm * len(levels) + level, 2 * len(levels), sample, *values)
    return [own.reshape(2, -1) for own in sums]


def _analysis(
    test: Callable[[Sample, Ints, Hypotheses], Fit],
    name: str,
    scale: str | None,
    *regressions: Regression,
) -> Analysis:
    def prepare(task: Task) -> Fitter:
        return EachSample(task, lambda sample: test(sample, sample.trial_cluster, task.hypotheses))

    def describe(_: Fitting, family: Family, schedule: Schedule) -> str:
        return f"{name} on each record's rate" if family.regression == Regression.POISSON else name

    return Analysis(
        prepare, describe, regressions, unit=RECORDS, is_compiled=False, scale=lambda _: scale
    )


_OF_NUMBERS = Regression.LINEAR, Regression.POISSON, Regression.ORDINAL

T_TEST = _analysis(_welch, "Welch's t test", DIFFERENCE, *_OF_NUMBERS)
WILCOXON = _analysis(_wilcoxon, "Wilcoxon rank-sum test", None, *_OF_NUMBERS)
CHI_SQUARE = _analysis(
    _chi_square, "Pearson's chi-square test, uncorrected", DIFFERENCE, Regression.LOGISTIC
)
LOG_RANK = _analysis(_log_rank, "log-rank test", RATIO, Regression.COX)
