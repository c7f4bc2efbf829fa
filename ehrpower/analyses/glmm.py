"""`glmm` and `glmm-nb`: logistic, Poisson and negative binomial mixed models, with a Wald test."""

from functools import partial

import numpy as np
import polars as pl

from ehrpower.analyses.groups import Groups, sums_by
from ehrpower.analyses.protocol import Analysis, EachSample, Fit, Fitter, Task
from ehrpower.analyses.wald import wald_test
from ehrpower.resampling.samples import Sample
from ehrpower.study.model import Study

STARTING_DISPERSION = 0.1
# Counts that vary this much more than Poisson ones take a 5% test to about 7%.
OVERDISPERSED = 1.2


def _prepare(overdispersed: bool, task: Task) -> Fitter:
    from ehrpower.models.glmm import fit_glmm, quadrature
    from ehrpower.models.marginal_likelihood import GlmmData

    groups, rule = Groups(task, by_exposure=overdispersed), quadrature(task.study.quadrature)

    def test(sample: Sample) -> Fit:
        layout = groups.layout(sample)
        y, records, rest = layout.sums(sample, sample.y, 1.0, sample.exposure)
        tails, dispersion = np.zeros(0), 0.0
        if overdispersed:
            (counts,) = sums_by(sample.y.astype(np.int32), 2, sample, 1.0)
            tails = records.sum() - np.cumsum(counts)[:-1]
            rest, dispersion = records, STARTING_DISPERSION
        elif task.type == "binary":
            rest, dispersion = records - y, 1.0
        data = GlmmData(layout.x, layout.start, y, rest, layout.exposure, tails, *rule)
        return wald_test(*fit_glmm(data, dispersion))

    return EachSample(task, test)


def _describe(family: str | None, study: Study, outcome_type: str) -> str:
    family = family or ("logistic" if outcome_type == "binary" else "Poisson")
    points = study.quadrature
    method = "Laplace" if points == 1 else f"{points}-point adaptive quadrature"
    return f"{family} mixed model ({method}), Wald test"


def _overdispersion(task: Task) -> list[str]:
    if task.type != "count":
        return []
    records, y, exposure = pl.col("records"), pl.col("y"), pl.col("exposure")
    rate = ((records * y).sum() / (records * exposure).sum()).over("stratum")
    ratio = task.values.select((records * (y - rate * exposure) ** 2).sum() / (records * y).sum())
    if ratio.item() < OVERDISPERSED:
        return []
    return [
        f"{task.trial.outcomes[task.outcome].name} varies {ratio.item():.1f} times as much as a "
        "Poisson count. Unless covariates explain that, glmm rejects too often and overstates "
        "power. Use --analysis glmm-nb or cluster-t, and check the level at no effect."
    ]


_OPTIONS = ("covariates", "quadrature")

GLMM = Analysis(
    partial(_prepare, False),
    partial(_describe, None),
    ("binary", "count"),
    _OPTIONS,
    warnings=_overdispersion,
)
GLMM_NB = Analysis(
    partial(_prepare, True), partial(_describe, "negative binomial"), ("count",), _OPTIONS
)
