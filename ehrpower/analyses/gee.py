"""`gee`: a marginal model with the sandwich variance, and a Wald test.

statsmodels' weights are not frequencies under an exchangeable correlation, so it would need the
expanded rows, at seconds for each fit.
"""

import numpy as np

from ehrpower.analyses.analysis import Analysis, EachSample, Fit, Fitter, Fitting, Task, model_fit
from ehrpower.analyses.groups import Groups
from ehrpower.design.schedule import Schedule
from ehrpower.outcomes.family import Family, Regression
from ehrpower.simulation.samples import Sample


def _prepare(task: Task) -> Fitter:
    from ehrpower.models.marginal.gee import GeeData, fit_gee
    from ehrpower.models.marginal.likelihood import LINEAR, LOGISTIC, POISSON

    family = {
        Regression.LOGISTIC: LOGISTIC,
        Regression.POISSON: POISSON,
        Regression.LINEAR: LINEAR,
    }[task.family.regression]
    groups, (centre, unit) = Groups(task), task.standard()
    exchangeable = task.fitting.working_correlation == "exchangeable"

    def analyse(sample: Sample) -> Fit:
        y, root = (sample.y - centre) / unit, np.sqrt(sample.exposure)
        layout = groups.layout(sample)
        sums = layout.sums(sample, 1.0, root, sample.exposure, y / root, y, (y / root) ** 2)
        data = GeeData(family, layout.x, layout.start, *sums)
        return model_fit(fit_gee(data, exchangeable, task.tested), unit)

    return EachSample(task, analyse)


def _describe(fitting: Fitting, family: Family, _: Schedule) -> str:
    return f"{family.regression} GEE ({fitting.working_correlation}), sandwich Wald test"


GEE = Analysis(
    _prepare,
    _describe,
    (Regression.LOGISTIC, Regression.POISSON, Regression.LINEAR),
    ("covariates", "working_correlation"),
    survives_drift=True,
)
