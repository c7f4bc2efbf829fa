"""Wald tests: `cox-frailty`, `cox-frailty-period`, `cox-robust` and `cox-stratified`."""

from functools import partial

import numpy as np
import polars as pl

from ehrpower.analyses import matched_sets, sandwich
from ehrpower.analyses.analysis import (
    Analysis,
    EachSample,
    Fit,
    Fitter,
    Fitting,
    Task,
    model_fit,
    regression,
)
from ehrpower.analyses.groups import Groups
from ehrpower.arrays import Floats
from ehrpower.outcomes.family import Regression
from ehrpower.simulation.batch import Batch
from ehrpower.simulation.samples import Sample, changes_only, joined


class CoxFrailty:
    """Hands whole replicates to the compiled code, whose variants share one risk table."""

    def __init__(self, by_period: bool, task: Task) -> None:
        self._task, self._event_times = task, event_times(task)
        self._groups = Groups(task, intercept=False)
        self._periods = task.trial.schedule.periods if by_period else 1
        self._y, self._time = (task.values[name].to_numpy() for name in ("y", "exposure"))

    def fit(self, batch: Batch) -> list[Fit]:
        # Numba is slow to import, and only fitting needs it.
        from ehrpower.models.cox import frailty as cox
        from ehrpower.models.cox.risk_table import intervals_of
        from ehrpower.models.nesting import cluster_periods_of

        fitting, trial, times = self._task.fitting, self._task.trial, self._event_times
        options = fitting.estimation == "reml", fitting.ties == "efron", self._task.tested
        intervals, fits = intervals_of(self._time, times), []
        for at, (shifted, changes) in enumerate(changes_only(trial, batch, self._task.outcome)):
            layout = self._groups.layout(shifted)
            if at == 0 or trial.draws_clusters:  # Otherwise only the weights and the arms differ.
                trial_cluster, period, cell = batch.draws.layout(at)
                indexed = intervals[cell], layout.at(trial_cluster, period, cell), self._y[cell]
                modelled = layout.period % self._periods  # All 0 without a period effect.
                cluster_period = cluster_periods_of(layout.cluster, modelled, trial.clusters)
            drawn = cox.Rows(*indexed, batch.draws.by_index[at].astype(np.float64))
            rows = joined(shifted, *changes)
            changed = cox.Rows(
                intervals_of(rows.exposure, times), layout.of(rows), rows.y, rows.weight
            )
            bounds = np.cumsum([len(own.y) for own in (shifted, *changes)], dtype=np.int32)
            groups = cox.Groups(layout.x, cluster_period, trial.clusters, self._periods)
            fits += cox.fit_variants(drawn, changed, bounds, groups, len(times), *options)
        return [model_fit(fit) for fit in fits]


def _prepare_plain(stratified: bool, task: Task) -> Fitter:
    from ehrpower.models.cox.likelihood import cox_data
    from ehrpower.models.cox.plain import fit_stratified_cox
    from ehrpower.models.cox.risk_table import add_rows, empty_table, intervals_of
    from ehrpower.models.cox.robust import fit_robust_cox

    groups, times = Groups(task, intercept=False), event_times(task)
    clusters, efron = task.trial.clusters, task.fitting.ties == "efron"

    def analyse(sample: Sample) -> Fit:
        layout = groups.layout(sample)
        rows = intervals_of(sample.exposure, times), layout.of(sample), sample.y, sample.weight
        table = add_rows(empty_table(len(times)), len(layout.x), *rows)
        data = cox_data(table, layout.x, layout.cluster, clusters, efron)
        if stratified:
            return model_fit(fit_stratified_cox(data, task.tested))
        return model_fit(fit_robust_cox(data, task.tested, sandwich.of(task, sample)))

    return EachSample(task, analyse)


def event_times(task: Task) -> Floats:
    """The extract's. An injected event comes at one of them too."""
    return np.unique(task.values.filter(pl.col("y") > 0)["exposure"].to_numpy())


def _frailty(by_period: bool, model: str) -> Analysis:
    def describe(fitting: Fitting, *_: object) -> str:
        options = f"{fitting.estimation.upper()}, {fitting.ties.title()} ties"
        return f"{model} ({options}), Wald test"

    return regression(
        partial(CoxFrailty, by_period),
        describe,
        regressions=(Regression.COX,),
        settings=("covariates", "estimation", "ties"),
        warnings=partial(matched_sets.ignored, "cox-frailty" + "-period" * by_period),
        survives_drift=by_period,
        needs_fresh_drift=by_period,
    )


def between_problems(name: str, task: Task) -> list[str]:
    """For an analysis that gives each cluster a term of its own."""
    return [
        f"--analysis {name} compares records only within a cluster, and the trial compares "
        f"{own.words} only between clusters. Use --analysis {usual} or jackknife."
        for own in task.trial.schedule.between_clusters[:1]
        for usual in [task.family.analyses[0]]
    ]


def _describe_robust(fitting: Fitting, *_: object) -> str:
    model = f"Cox model with a cluster-robust variance ({fitting.ties.title()} ties)"
    return f"{model}, {sandwich.words(fitting)}"


COX_FRAILTY = _frailty(False, "Cox model with a shared frailty")
COX_FRAILTY_PERIOD = _frailty(True, "Cox model with cluster and cluster x period frailties")
COX_ROBUST = regression(
    partial(_prepare_plain, False),
    _describe_robust,
    regressions=(Regression.COX,),
    settings=("covariates", "ties", "correction", "matched_sets"),
    ties="efron",  # Each model's default is that of the software it is usually fitted with.
    warnings=partial(sandwich.warnings, "cox-robust"),
    problems=partial(sandwich.problems, "cox-robust"),
    survives_drift=True,
    is_marginal=True,
)
COX_STRATIFIED = regression(
    partial(_prepare_plain, True),
    lambda fitting, *_: f"Cox model stratified by cluster ({fitting.ties.title()} ties), Wald test",
    regressions=(Regression.COX,),
    settings=("covariates", "ties"),
    ties="efron",
    warnings=partial(matched_sets.ignored, "cox-stratified"),
    problems=partial(between_problems, "cox-stratified"),
)
