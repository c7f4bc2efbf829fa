"""`lmm` and `lmm-period`: linear mixed models by REML, with Satterthwaite's t test."""

from functools import partial

from ehrpower.analyses.analysis import Analysis, EachSample, Fit, Fitter, Task, model_fit
from ehrpower.analyses.groups import Groups
from ehrpower.outcomes.family import Regression
from ehrpower.simulation.samples import Sample


def _prepare(by_period: bool, task: Task) -> Fitter:
    from ehrpower.models.lmm.nested import fit_nested_lmm
    from ehrpower.models.lmm.plain import fit_lmm
    from ehrpower.models.nesting import cluster_periods_of

    groups, (centre, unit) = Groups(task), task.standard()
    clusters, periods = task.trial.clusters, task.trial.schedule.periods

    def analyse(sample: Sample) -> Fit:
        y, layout = (sample.y - centre) / unit, groups.layout(sample)
        records, totals, squares = layout.sums(sample, 1.0, y, y * y)
        sums = records, totals, squares
        if not by_period:
            return model_fit(fit_lmm(layout.x, layout.start, *sums, task.tested), unit)
        slot = cluster_periods_of(layout.cluster, layout.period, clusters)
        return model_fit(
            fit_nested_lmm(layout.x, layout.start, slot, periods, *sums, task.tested), unit
        )

    return EachSample(task, analyse)


def _analysis(by_period: bool, model: str) -> Analysis:
    return Analysis(
        partial(_prepare, by_period),
        lambda *_: f"{model} (REML), t test on Satterthwaite's degrees of freedom",
        regressions=(Regression.LINEAR,),
        settings=("covariates",),
        survives_drift=by_period,
    )


LMM = _analysis(False, "linear mixed model")
LMM_PERIOD = _analysis(True, "linear mixed model with a cluster x period effect")
