"""What every analysis takes and gives."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf, nan
from typing import NamedTuple, Protocol

import numpy as np
import polars as pl

from ehrpower.arrays import Floats
from ehrpower.catalogue import ANALYSES, ROBUST_ANALYSIS
from ehrpower.design.hypotheses import Hypotheses
from ehrpower.design.schedule import Schedule
from ehrpower.design.units import CLUSTERS, Unit
from ehrpower.models.fit import OK, ModelFit
from ehrpower.outcomes.family import Family, Regression
from ehrpower.simulation.batch import Batch
from ehrpower.simulation.samples import Sample, samples
from ehrpower.simulation.trial import Trial


@dataclass(frozen=True)
class Fitting:
    """The study's choices of how a model is fitted."""

    estimation: str
    ties: str
    quadrature: int
    working_correlation: str


@dataclass(frozen=True)
class Task:
    """One outcome of one trial, to analyse. It holds none of the user's words."""

    trial: Trial
    outcome: int
    fitting: Fitting
    hypotheses: Hypotheses

    @property
    def family(self) -> Family:
        return self.trial.outcomes[self.outcome].family

    @property
    def tested(self) -> int:
        """How many of the model's last columns to estimate: one for each condition."""
        return int(self.trial.schedule.intensities.shape[2])

    @property
    def values(self) -> pl.DataFrame:
        """The cells, with this outcome's `y` and `exposure`."""
        cells = self.trial.cells
        return cells.table.hstack(cells.outcomes.filter(outcome=self.outcome).drop("cell"))

    def standard(self) -> tuple[float, float]:
        """A centre and a unit in which the outcome's sums of squares lose no precision."""
        if not self.family.link.is_additive:
            return 0.0, 1.0
        y, records = self.values["y"].to_numpy(), self.values["records"].to_numpy()
        centre = np.average(y, weights=records)
        return float(centre), float(np.sqrt(np.average((y - centre) ** 2, weights=records)))


class Fit(NamedTuple):
    """What an analysis finds in one sample. `results.decisions` turns it into a decision.

    Its numbers are NaN unless it succeeded, and has them. With one condition, plain numbers do:
    `Fit(0.4, 0.01, df=18)` is an estimate of 0.4 with a standard error of 0.1, for a t test.
    """

    estimates: Floats | float = nan
    """One for each of the schedule's conditions."""
    covariance: Floats | float = nan
    df: Floats | float = inf
    """Each estimate's degrees of freedom. With infinitely many, the test is a normal one."""
    cluster_variance: float = nan
    p_value: float = nan
    """Only of a test that does not rest on the covariance, such as a permutation or rank test."""
    std_error: float = nan
    """To be stored beside such a p-value, in place of the covariance's."""
    status: int = OK
    message: str | None = None


def model_fit(fit: ModelFit, unit: float = 1.0) -> Fit:
    """`unit` is the one that the model was fitted in."""
    if unit == 1:  # Scaling small arrays is a few percent of the time of a Cox fit.
        return Fit(fit.estimates, fit.covariance, fit.df, fit.cluster_variance, status=fit.status)
    covariance, variance = unit**2 * fit.covariance, unit**2 * fit.cluster_variance
    return Fit(unit * fit.estimates, covariance, fit.df, variance, status=fit.status)


class Fitter(Protocol):
    """An analysis made ready for one task. Threads share it."""

    def fit(self, batch: Batch) -> list[Fit]:
        """By replicate, and then by variant."""


@dataclass(frozen=True)
class EachSample:
    """The usual fitter: a function of one sample."""

    task: Task
    analyse: Callable[[Sample], Fit]

    def fit(self, batch: Batch) -> list[Fit]:
        return [self.analyse(own) for own in samples(self.task.trial, batch, self.task.outcome)]


@dataclass(frozen=True)
class Analysis:
    prepare: Callable[[Task], Fitter]
    describe: Callable[[Fitting, Family, Schedule], str]
    """For a run's assumptions and its report, as in "linear mixed model (REML), t test"."""
    regressions: tuple[Regression, ...]
    """It takes every type of outcome whose usual model is one of these."""
    settings: tuple[str, ...] = ()
    """The fields of `Fitting` that it heeds, and "covariates" if it adjusts for them."""
    unit: Unit = CLUSTERS
    ties: str = "breslow"
    """For tied times, unless the study says otherwise."""
    warnings: Callable[[Task, str], list[str]] = lambda task, outcome: []
    """Takes the outcome's name last."""
    problems: Callable[[Task], list[str]] = lambda task: []
    """Why it could never reject in this trial."""
    survives_drift: bool = False
    """Whether it keeps its type I error when clusters' true rates move between periods."""
    is_compiled: bool = True


def is_custom(name: str) -> bool:
    """Whether the name is that of a custom analysis, as in FILE.py:NAME."""
    return ":" in name


def is_hurt_by_drift(name: str, schedule: Schedule) -> bool:
    is_safe = is_custom(name) or ANALYSES[name].survives_drift
    return schedule.compares_within_clusters and not is_safe


def drift_proof(family: Family) -> str:
    """The analyses to advise where there is drift."""
    mixed = [
        name
        for name, own in ANALYSES.items()
        if name.endswith("-period") and family.regression in own.regressions
    ]
    return " or ".join([*mixed, ROBUST_ANALYSIS])
