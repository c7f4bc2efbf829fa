"""Marginal models, whose variance allows for the clusters: `jackknife` and `fine-gray` leave out
one cluster at a time and test on K - 2 degrees of freedom, and `gee` uses the sandwich."""

from functools import partial
from itertools import accumulate

import numpy as np

from ehrpower.analyses.analysis import (
    EachSample,
    Fit,
    Fitter,
    Fitting,
    Task,
    model_fit,
    regression,
)
from ehrpower.analyses.cox import event_times
from ehrpower.analyses.groups import Groups
from ehrpower.arrays import Floats, Ints
from ehrpower.design.schedule import Schedule
from ehrpower.models.fit import standardized
from ehrpower.outcomes.family import Family, Regression
from ehrpower.simulation.batch import Batch
from ehrpower.simulation.samples import Sample, in_parts, joined


class Jackknife:
    """Hands whole replicates to the compiled code, whose variants share their patterns."""

    def __init__(self, task: Task, is_fine_gray: bool = False) -> None:
        self._task, (self._centre, self._unit) = task, task.standard()
        is_cox = task.family.regression == Regression.COX
        self._event_times = event_times(task) if is_cox else np.zeros(0)
        self._is_ordinal = task.family.regression == Regression.ORDINAL
        self._competes = task.values["competing"].to_numpy() == 1 if is_fine_gray else None

        # A pattern is a distinct row of the covariates, with a distinct row of the design's terms.
        cells, terms = task.trial.cells, task.trial.schedule.terms
        intercept = np.ones((len(cells.covariates), int(not (is_cox or self._is_ordinal))))
        self._covariates, of_profile = _distinct(
            np.hstack([intercept, standardized(cells.covariates)])
        )
        self._terms, of_schedule = _distinct(terms.reshape(-1, terms.shape[2]))
        self._of_schedule = of_schedule.reshape(terms.shape[:2])
        self._of_cell = of_profile[cells.table["profile"].to_numpy()] * len(self._terms)

    def fit(self, batch: Batch) -> list[Fit]:
        parts = in_parts(self._task.trial, batch, self._task.outcome)
        return [fit for own in parts for fit in self._fit(*own)]

    def _fit(self, shared: Sample, changes: list[Sample]) -> list[Fit]:
        from ehrpower.models.cox.risk_table import intervals_of
        from ehrpower.models.marginal.fine_gray import fit_fine_grays
        from ehrpower.models.marginal.jackknife import Rows, fit_jackknives
        from ehrpower.models.ordinal.jackknife import fit_ordinal_jackknives

        rows, schedule = joined(shared, *changes), self._of_schedule[shared.arms]
        terms = schedule.take(rows.trial_cluster * schedule.shape[1] + rows.period)
        x, pattern = self._patterns(self._of_cell.take(rows.cell) + terms)
        interval = intervals_of(rows.exposure, self._event_times)
        y = (rows.y - self._centre) / self._unit
        indexed = Rows(rows.trial_cluster, pattern, interval, y, rows.exposure, rows.weight)
        bounds = list(accumulate(len(own.y) for own in (shared, *changes)))
        clusters, times, tested = len(shared.arms), self._event_times, self._task.tested
        if self._is_ordinal:
            fits = fit_ordinal_jackknives(x, indexed, bounds, clusters, tested)
        elif self._competes is not None:
            is_competing = self._competes[rows.cell] & (rows.y == 0)
            fits = fit_fine_grays(x, indexed, is_competing, bounds, clusters, times, tested)
        else:
            model = _model(self._task)
            fits = fit_jackknives(model, x, indexed, bounds, clusters, len(times) + 1, tested)
        return [model_fit(fit, self._unit) for fit in fits]

    def _patterns(self, keys: np.ndarray) -> tuple[Floats, Ints]:
        """The model matrix of the patterns that occur, and each key's row in it."""
        occurs = np.zeros(len(self._covariates) * len(self._terms), bool)
        occurs[keys] = True
        covariates, terms = np.divmod(np.flatnonzero(occurs), len(self._terms))
        x = np.ascontiguousarray(np.hstack([self._covariates[covariates], self._terms[terms]]))
        return x, (np.cumsum(occurs, dtype=np.int32) - np.int32(1)).take(keys)


def _model(task: Task) -> int:
    from ehrpower.models.marginal import likelihood as marginal  # Numba is slow to import.

    return {
        Regression.COX: marginal.EFRON if task.fitting.ties == "efron" else marginal.BRESLOW,
        Regression.LOGISTIC: marginal.LOGISTIC,
        Regression.POISSON: marginal.POISSON,
        Regression.LINEAR: marginal.LINEAR,
    }[task.family.regression]


def _distinct(rows: Floats) -> tuple[Floats, np.ndarray]:
    distinct, index = np.unique(rows, axis=0, return_inverse=True)
    return distinct, index.ravel()


def _describe(fitting: Fitting, family: Family, _: Schedule) -> str:
    ties = f" ({fitting.ties.title()} ties)" if family.regression == Regression.COX else ""
    return f"{family.regression} model{ties} with a leave-one-cluster-out variance, t test"


def _problems(name: str, task: Task) -> list[str]:
    schedule, clusters = task.trial.schedule, task.trial.clusters
    return [
        f"--analysis {name} leaves out each cluster in turn, but arm {arm + schedule.first_arm} "
        "has only one, and the effect cannot be estimated without that arm. Use a mixed model or "
        "more --clusters."
        for arm, share in enumerate(schedule.shares)
        if clusters * share <= sum(schedule.shares)
        and not schedule.can_spare(arm, schedule.is_time_averaged)
    ][:1]


JACKKNIFE = regression(
    Jackknife,
    _describe,
    tuple(Regression),
    ("covariates", "ties"),
    problems=partial(_problems, "jackknife"),
    survives_drift=True,
)
FINE_GRAY = regression(
    partial(Jackknife, is_fine_gray=True),
    lambda *_: "Fine-Gray model (Breslow ties) with a leave-one-cluster-out variance, t test",
    (Regression.COX,),
    ("covariates",),
    problems=partial(_problems, "fine-gray"),
    survives_drift=True,
)


def _prepare_gee(task: Task) -> Fitter:
    """statsmodels' weights are not frequencies under an exchangeable correlation, so it would need
    the expanded rows, at seconds for each fit."""
    from ehrpower.models.marginal.gee import GeeData, fit_gee

    groups, (centre, unit) = Groups(task), task.standard()
    model, exchangeable = _model(task), task.fitting.working_correlation == "exchangeable"

    def analyse(sample: Sample) -> Fit:
        y, root = (sample.y - centre) / unit, np.sqrt(sample.exposure)
        layout = groups.layout(sample)
        sums = layout.sums(sample, 1.0, root, sample.exposure, y / root, y, (y / root) ** 2)
        data = GeeData(model, layout.x, layout.start, *sums)
        return model_fit(fit_gee(data, exchangeable, task.tested), unit)

    return EachSample(task, analyse)


def _describe_gee(fitting: Fitting, family: Family, _: Schedule) -> str:
    return f"{family.regression} GEE ({fitting.working_correlation}), sandwich Wald test"


GEE = regression(
    _prepare_gee,
    _describe_gee,
    (Regression.LOGISTIC, Regression.POISSON, Regression.LINEAR),
    ("covariates", "working_correlation"),
    survives_drift=True,
)
