"""The proportional-odds fitters on small awkward trials."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize
from scipy.special import expit

from ehrpower.models.fit import standardized
from ehrpower.models.marginal.jackknife import Rows, fit_jackknives
from ehrpower.models.marginal.likelihood import LOGISTIC
from ehrpower.models.ordinal.fitter import fit_clmm
from ehrpower.models.ordinal.jackknife import fit_ordinal_jackknives
from tests.models import trials
from tests.models.trials import flat

seeds = st.integers(0, 10_000)
# A fit stops within 1e-5 standard errors, and takes its covariance from there.
CLOSE = {"rel": 1e-4, "abs": 1e-6, "nan_ok": True}


def assert_same(found, expected):
    assert found.status == expected.status
    assert found._replace(status=0) == pytest.approx(expected._replace(status=0), **CLOSE)


def trial(seed, fineness=1.5, **options):
    """Its extreme levels are rare, so that leaving a cluster out often loses one."""
    rows = trials.trial("linear", seed, **options)
    return rows._replace(y=np.round(fineness * rows.y))


def clmm(rows):
    rows = rows.where(np.argsort(rows.cluster, kind="stable"))
    patterns = np.column_stack([rows.cluster, standardized(rows.x[:, 1:])])
    groups, group = np.unique(patterns, axis=0, return_inverse=True)
    bounds = np.searchsorted(groups[:, 0], range(rows.cluster.max() + 2)).astype(np.int32)
    x = groups[:, 1:].copy()
    return flat(fit_clmm(x, bounds, group.astype(np.int32), rows.y, rows.weight * 1.0, 1))


def jackknife(rows, is_logistic=False):
    x, pattern = np.unique(standardized(rows.x[:, 1:]), axis=0, return_inverse=True)
    values = rows.y, np.ones(len(rows.y)), rows.weight * 1.0
    indexed = Rows(rows.cluster, pattern.astype(np.int32), rows.cluster * 0, *values)
    bounds, clusters = [len(rows.y)] * 2, int(rows.cluster.max()) + 1
    if is_logistic:
        x = np.column_stack([np.ones(len(x)), x])
        return flat(*fit_jackknives(LOGISTIC, x, indexed, bounds, clusters, 1, 1))
    return flat(*fit_ordinal_jackknives(x, indexed, bounds, clusters, 1))


each_fitter = pytest.mark.parametrize("fit", [clmm, jackknife])


def laplace(rows, parameters):
    """From the definition. It takes the log of the SD, the steps between thresholds, and β."""
    levels, level = np.unique(rows.y, return_inverse=True)
    variance = np.exp(2 * parameters[0])
    edges = np.r_[-np.inf, np.cumsum(parameters[1 : len(levels)]), np.inf]
    eta, modes = rows.x[:, 1:] @ parameters[len(levels) :], np.zeros(rows.cluster.max() + 1)
    for _ in range(15):
        upper, lower = (expit(edges[level + at] - eta - modes[rows.cluster]) for at in (1, 0))
        score = np.bincount(rows.cluster, upper + lower - 1, len(modes))
        curvature = np.bincount(rows.cluster, upper * (1 - upper) + lower * (1 - lower), len(modes))
        modes += np.clip((variance * score - modes) / (1 + variance * curvature), -1, 1)
    penalty = modes @ modes / variance + np.log1p(variance * curvature).sum()
    return np.log(upper - lower).sum() - penalty / 2


@pytest.mark.parametrize("seed", range(3))
def test_the_error_is_from_the_hessian_of_laplaces_approximation(seed):
    """With so few records in a cluster, every term of the Hessian matters."""
    rows = trial(seed, clusters=14, size=2, sds=(1, 0)).expanded()
    rows = rows._replace(y=np.clip(rows.y, -1, 1))
    start, bounds = [0, -1, 1, 0, 0, 0], [(-3, 2), (-5, 5), (0.1, 5), *[(-5, 5)] * 3]
    search = {"jac": "3-point", "bounds": bounds, "tol": 1e-14}
    best = optimize.minimize(lambda own: -laplace(rows, own), start, **search).x
    steps, signs = 1e-3 * np.eye(len(best)), [(1, 1), (1, -1), (-1, 1), (-1, -1)]
    hessian = [
        [sum(s * t * laplace(rows, best + s * a + t * b) for s, t in signs) / 4e-6 for a in steps]
        for b in steps
    ]
    expected = best[-1], np.sqrt(-np.linalg.inv(hessian)[-1, -1]), np.exp(2 * best[0])
    assert clmm(rows)[:3] == pytest.approx(expected, **CLOSE)


@each_fitter
@given(seeds)
def test_weights_give_the_fit_of_the_rows_that_they_leave(fit, seed):
    """The copies that are taken back have levels of their own, between and beyond the others."""
    rows, extra = trial(seed), trial(seed + 1)
    extra = extra._replace(y=extra.y * 1.5)
    parts = rows, extra, extra._replace(weight=-extra.weight)
    weighted = trials.Rows(*map(np.concatenate, zip(*parts, strict=True)))
    assert_same(fit(weighted), fit(rows.expanded()))


@each_fitter
@given(seeds, st.sampled_from([0.5, 1.5, 20]))
def test_only_the_order_of_the_levels_counts(fit, seed, fineness):
    rows = trial(seed, fineness)
    found = fit(rows)
    assert found.status != "no convergence"
    reversed_ = fit(rows._replace(y=7 - rows.y**3))
    assert_same(reversed_, found._replace(estimate=-found.estimate))


@given(seeds)
def test_two_levels_are_the_logistic_models(seed):
    rows = trials.trial("logistic", seed)
    assert_same(jackknife(rows), jackknife(rows, is_logistic=True))
    assert_same(clmm(rows), trials.fit("logistic", rows, nested=False))


def test_clusters_that_are_alike_have_no_variance():
    y, treated, cluster = (own.ravel() for own in np.indices((3, 2, 6), np.int32))
    weight = np.array([[4, 1], [6, 6], [5, 8]])[y, treated]
    rows = trials.Rows(y * 1.0, y, np.column_stack([y * 0.0, treated]), cluster, treated, weight)
    found = clmm(rows)
    assert (found.status, found.cluster_variance) == ("ok", 0)
    assert found.estimate > 0  # The treated have higher levels.
    assert jackknife(rows).status == "no variation"


@each_fitter
@pytest.mark.parametrize("seed", range(5))
def test_wild_and_infinite_covariates_do_no_harm(fit, seed):
    """Records that are sure to have the top level say nothing of the other coefficients."""
    rows = trial(seed)
    rows = rows._replace(y=np.clip(rows.y, -2, 2))
    rows.x[:, 1] += 0.2 * rows.y
    expected = fit(rows)
    assert expected.status == "ok"
    more = rows.where(np.r_[np.flatnonzero(rows.weight)[0], : len(rows.y)])
    more.y[0], is_added = 2, np.arange(len(more.y)) == 0
    assert_same(fit(more._replace(x=np.insert(more.x, 1, is_added, axis=1))), expected)
    more.x[0, 1] = 1e6
    assert_same(fit(more), expected)


@each_fitter
def test_failures_are_named(fit):
    rows = trial(0)
    treated = rows.x[:, -1] == 1
    assert fit(rows._replace(y=rows.y * 0)).status == "no variation"
    assert fit(rows._replace(weight=rows.weight * 0)).status == "no variation"
    assert fit(rows._replace(x=rows.x[:, [0, 3, 3]])).status == "infinite coefficient"
    for y in (
        np.where(treated, rows.y.max(), rows.y),
        np.where(treated, abs(rows.y), -abs(rows.y)),  # The arms share a level.
        rows.y + 100 * treated,
    ):
        assert fit(rows._replace(y=y)).status == "infinite coefficient"
