"""Mixed models: `glmm`, `glmm-period` and `glmm-nb` for events, `clmm` for ordinal outcomes, and
`lmm` and `lmm-period`."""

from functools import partial

import numpy as np
import polars as pl

from ehrpower.analyses import matched_sets
from ehrpower.analyses.analysis import (
    Analysis,
    EachSample,
    Fit,
    Fitter,
    Fitting,
    Task,
    by_rank,
    model_fit,
    regression,
)
from ehrpower.analyses.groups import Groups, MemberLayout, Members, sums_by
from ehrpower.arrays import Floats
from ehrpower.design.schedule import Schedule
from ehrpower.outcomes.family import Family, Regression
from ehrpower.simulation.batch import Batch
from ehrpower.simulation.samples import Sample, in_parts, joined

STARTING_DISPERSION = 0.1
# Counts that vary this much more than Poisson ones take a 5% test to about 7%.
OVERDISPERSED = 1.2


class Glmm:
    """Sums a replicate's draws once, for all of its variants."""

    def __init__(self, task: Task, overdispersed: bool = False, by_period: bool = False) -> None:
        from ehrpower.models.glmm.fitter import quadrature

        self._task, self._overdispersed, self._by_period = task, overdispersed, by_period
        self._members = Members(task, by_exposure=overdispersed)
        self._rule = quadrature(1 if by_period else task.fitting.quadrature)

    def fit(self, batch: Batch) -> list[Fit]:
        fits = []
        for shared, changes in in_parts(self._task.trial, batch, self._task.outcome):
            layout = self._members.layout(shared)
            summed = self._summed(shared)
            sums = sums_by(layout.of(shared), len(layout.exposure), shared, *summed)
            for own in changes:
                y, rest, members = sums[0].copy(), sums[1].copy(), layout.of(own)
                for total, values in zip((y, rest), self._summed(own), strict=True):
                    np.add.at(total, members, own.weight * values)
                fits.append(self._fit(layout, y, rest, shared, own))
        return fits

    def _summed(self, rows: Sample) -> tuple[Floats, Floats | float]:
        """A record's `y` and `rest`."""
        if self._overdispersed:
            return rows.y, 1.0
        is_logistic = self._task.family.regression == Regression.LOGISTIC
        return rows.y, 1 - rows.y if is_logistic else rows.exposure

    def _fit(self, layout: MemberLayout, y: Floats, rest: Floats, *parts: Sample) -> Fit:
        from ehrpower.models.glmm.fitter import fit_glmm
        from ehrpower.models.glmm.groups import GlmmData

        task, tails = self._task, np.zeros(0)
        dispersion = float(task.family.regression == Regression.LOGISTIC)
        if self._overdispersed:
            sample = joined(*parts)
            (counts,) = sums_by(sample.y.astype(np.int32), 2, sample, 1.0)
            tails, dispersion = rest.sum() - np.cumsum(counts)[:-1], STARTING_DISPERSION
        periods = task.trial.schedule.periods if self._by_period else 1
        shape = periods, layout.cluster_period, layout.members, layout.covariates
        groups = layout.x, layout.start, y, rest, layout.exposure, tails
        nodes, log_weights = self._rule
        data = GlmmData(*groups, nodes, log_weights, dispersion, *shape)
        return model_fit(fit_glmm(data, task.tested))


def _describe(model: str | None, fitting: Fitting, family: Family, schedule: Schedule) -> str:
    points = fitting.quadrature
    method = "Laplace" if points == 1 else f"{points}-point adaptive quadrature"
    return f"{model or family.regression} mixed model ({method}), Wald test"


def _describe_period(_: Fitting, family: Family, schedule: Schedule) -> str:
    model = f"{family.regression} mixed model with a cluster x period effect"
    return f"{model} (Laplace), Wald test"


def _overdispersion(task: Task, outcome: str) -> list[str]:
    if task.family.regression != Regression.POISSON:
        return []
    records, y, exposure = pl.col("records"), pl.col("y"), pl.col("exposure")
    rate = ((records * y).sum() / (records * exposure).sum()).over("stratum")
    ratio = task.values.select((records * (y - rate * exposure) ** 2).sum() / (records * y).sum())
    if ratio.item() < OVERDISPERSED:
        return []
    return [
        f"{outcome} varies {ratio.item():.1f} times as much as a "
        "Poisson count. Unless covariates explain that, glmm rejects too often and overstates "
        "power. Use --analysis glmm-nb or cluster-t, and check the type I error."
    ]


def _period_warnings(task: Task, outcome: str) -> list[str]:
    # Between periods, the second variance takes up what a Poisson count cannot.
    spread = _overdispersion(task, outcome) if task.trial.schedule.periods == 1 else []
    return spread + matched_sets.ignored("glmm-period", task, outcome)


_OF_EVENTS = (Regression.LOGISTIC, Regression.POISSON)
_OPTIONS = ("covariates", "quadrature")

GLMM = regression(
    Glmm,
    partial(_describe, None),
    _OF_EVENTS,
    _OPTIONS,
    warnings=lambda *about: _overdispersion(*about) + matched_sets.ignored("glmm", *about),
    can_estimate=by_rank(),
)
GLMM_PERIOD = regression(
    partial(Glmm, by_period=True),
    _describe_period,
    _OF_EVENTS,
    ("covariates",),
    warnings=_period_warnings,
    can_estimate=by_rank(),
    survives_drift=True,
)
GLMM_NB = regression(
    partial(Glmm, overdispersed=True),
    partial(_describe, "negative binomial"),
    (Regression.POISSON,),
    _OPTIONS,
    warnings=partial(matched_sets.ignored, "glmm-nb"),
    can_estimate=by_rank(),
)


def _prepare_ordinal(task: Task) -> Fitter:
    from ehrpower.models.ordinal.fitter import fit_clmm

    groups = Groups(task, intercept=False)

    def analyse(sample: Sample) -> Fit:
        layout = groups.layout(sample)
        rows = layout.of(sample), sample.y, sample.weight
        return model_fit(fit_clmm(layout.x, layout.start, *rows, task.tested))

    return EachSample(task, analyse)


CLMM = regression(
    _prepare_ordinal,
    lambda *_: "proportional-odds mixed model (Laplace), Wald test",
    (Regression.ORDINAL,),
    ("covariates",),
    warnings=partial(matched_sets.ignored, "clmm"),
    can_estimate=by_rank(),
)


def _prepare_linear(by_period: bool, task: Task) -> Fitter:
    from ehrpower.models.lmm.nested import fit_nested_lmm
    from ehrpower.models.lmm.plain import LmmData, fit_lmm
    from ehrpower.models.nesting import cluster_periods_of

    groups, (centre, unit) = Groups(task), task.standard()
    clusters, periods = task.trial.clusters, task.trial.schedule.periods

    def analyse(sample: Sample) -> Fit:
        y, layout = (sample.y - centre) / unit, groups.layout(sample)
        x = matched_sets.with_terms(task, sample, layout)
        data = LmmData(x, layout.cluster, clusters, *layout.sums(sample, 1.0, y, y * y))
        if not by_period:
            return model_fit(fit_lmm(data, task.tested), unit)
        cluster_period = cluster_periods_of(layout.cluster, layout.period, clusters)
        return model_fit(fit_nested_lmm(data, cluster_period, periods, task.tested), unit)

    return EachSample(task, analyse)


def _linear(by_period: bool, model: str) -> Analysis:
    def describe(fitting: Fitting, *_: object) -> str:
        method = "REML" + ", a fixed term for each matched set" * fitting.matched_sets
        return f"{model} ({method}), t test on Satterthwaite's degrees of freedom"

    return regression(
        partial(_prepare_linear, by_period),
        describe,
        regressions=(Regression.LINEAR,),
        settings=("covariates", "matched_sets"),
        problems=matched_sets.problems,
        survives_drift=by_period,
        needs_fresh_drift=by_period,
        can_estimate=by_rank(within_sets=True),
    )


LMM = _linear(False, "linear mixed model")
LMM_PERIOD = _linear(True, "linear mixed model with a cluster x period effect")
