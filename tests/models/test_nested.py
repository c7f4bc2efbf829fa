"""The models with a cluster x period effect."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

from ehrpower.models.cox.information import Prior, invert, solve
from ehrpower.models.cox.likelihood import partial_likelihood
from ehrpower.models.glmm.nested_likelihood import nested_likelihood
from ehrpower.models.nesting import bounded_step
from tests.models.trials import FAMILIES, Rows, fit, frailty_data, glmm_data, layout, trial
from tests.r_session import run_r
from tests.support import assert_agrees_with_r
from tests.twins import cox as twin
from tests.twins.mixed import restricted_deviance

families, seeds = st.sampled_from(FAMILIES), st.integers(0, 10**6)
sds = st.tuples(*[st.sampled_from([0, 0.4, 1])] * 2)


def fits_in_r(sets, folder):
    """`sets` has a family and its rows for each fit."""
    frames = []
    for number, (family, rows) in enumerate(sets):
        columns = rows.expanded()._asdict()
        x = columns.pop("x")
        frame = pl.DataFrame(columns | {"ward": x[:, 1], "treated": x[:, -1]})
        frames.append(frame.with_columns(set=number, family=pl.lit(family)))
    pl.concat(frames).write_csv(folder / "rows.csv")
    run_r(Path(__file__).with_name("nested.R"), package="lmerTest", folder=folder)
    return pl.read_csv(folder / "fits.csv", infer_schema_length=None).to_dicts()


def assert_same(found, expected):
    """Each fit stops within 1e-5 standard errors, by its own path."""
    assert found.status == expected.status == "ok"
    assert (*found[:4], found.df) == pytest.approx((*expected[:4], expected.df), rel=1e-4, abs=1e-5)


def test_against_lme4_and_lmertest(tmp_path):
    designs = [(2, (0.7, 0.7)), (4, (0.7, 0.4)), (2, (0, 0.7)), (3, (0.7, 0))]
    sets = [
        (family, trial(family, seed, 12, periods, sds=spread))
        for family in FAMILIES[1:]
        for seed, (periods, spread) in enumerate(designs)
    ]
    zeros = set()
    for (family, rows), expected in zip(sets, fits_in_r(sets, tmp_path), strict=True):
        found = fit(family, rows)
        assert_agrees_with_r(found._asdict(), expected, is_glmm=family != "linear")
        assert found.period_variance == pytest.approx(
            expected["period_variance"], rel=0.02, abs=0.0002
        )
        assert found.df == pytest.approx(float(expected["df"]), rel=1e-3)
        zeros.add((found.cluster_variance == 0, found.period_variance == 0))
    assert zeros >= {(False, False), (True, False), (False, True)}


@settings(max_examples=30)
@given(seeds, sds, st.integers(2, 3), st.booleans(), st.booleans(), st.booleans())
def test_cox_fits_meet_the_definition(seed, sds, periods, tied, restricted, efron):
    """With tied times the inverse goes by Woodbury's identity, and otherwise directly."""
    rows = trial("cox", seed, 6, periods, size=5, sds=sds, level=0.5, tied=tied)
    found = fit("cox", rows, restricted=restricted, efron=efron)
    assert found.status == "ok"
    y, time, x, cluster, period, _ = rows.expanded()
    model = twin.Frailty(time, y, x[:, 1:], cluster, efron, period)
    is_zero = np.array(found[2:4]) == 0
    variances = np.where(is_zero, 1e-7, found[2:4])
    assert found[:2] == pytest.approx(model.wald(variances), abs=1e-4 * found.std_error)
    if restricted:
        slopes = model.reml_gaps(variances) / variances
    else:
        nudged = [model.laplace(variances + nudge) for nudge in 1e-6 * np.eye(2)]
        slopes = (np.array(nudged) - model.laplace(variances)) / 1e-6
    # ML's slopes are forward differences, here and in the fitter.
    assert slopes[~is_zero] == pytest.approx(0, abs=1e-5 if restricted else 1e-3)
    assert (slopes[is_zero] < 0).all()


@given(seeds, st.integers(2, 4), st.booleans())
def test_the_structured_inverse(seed, periods, tied):
    rows = trial("cox", seed, 4, periods, tied=tied)
    (_, cluster_period, _), count = layout(rows), 4 * periods
    data = frailty_data(
        rows.time, rows.y, rows.x[:, 1:2].copy(), cluster_period, rows.weight, False
    )
    at = np.random.RandomState(seed).normal(0, 0.3, count + 1)
    y, time, x, cluster, period, _ = rows.expanded()
    design = np.hstack([np.eye(count)[4 * period + cluster], x[:, 1:2]])
    _, _, hessian = twin.likelihood(time, y, design, at, False)
    covariance = 0.2 * np.eye(count) + 0.5 * np.tile(np.eye(4), (periods, periods))
    hessian[:-1, :-1] += np.linalg.inv(covariance)
    information = partial_likelihood(data, at).information
    inverse = invert(information, Prior(0.2, 0.5, periods), True)
    assert solve(inverse, at) == pytest.approx(np.linalg.solve(hessian, at), abs=1e-10)
    expected = np.linalg.slogdet(covariance @ hessian[:-1, :-1])[1]
    assert inverse.clusters.log_determinant == pytest.approx(expected)


@given(seeds, st.sampled_from(FAMILIES[1:3]), st.tuples(*[st.sampled_from([1e-4, 0.3, 4])] * 2))
def test_the_glmms_gradient_is_its_likelihoods(seed, family, variances):
    data = glmm_data(family, trial(family, seed, periods=3))

    def likelihood(parameters):
        return nested_likelihood(data, parameters, np.zeros(32), np.True_)

    at = np.array([-0.5, 0.2, 0.4, 0.1, -0.2, *variances])
    slopes = [
        (likelihood(at + h).value - likelihood(at - h).value) / 2e-6 for h in 1e-6 * np.eye(7)
    ]
    assert likelihood(at).gradient == pytest.approx(slopes, rel=1e-5, abs=1e-5)


@settings(max_examples=15)
@given(seeds, sds)
def test_no_variances_are_likelier_in_the_linear_model(seed, sds):
    rows = trial("linear", seed, 6, size=4, sds=sds)
    found, (y, _, x, cluster, period, _) = fit("linear", rows), rows.expanded()

    def deviance(between, drift, within):
        return restricted_deviance(y, x, cluster, between, within, period, drift)

    ours = minimize(lambda at: deviance(*found[2:4], *np.exp(at))[0], [0.0])
    _, estimate, variance = deviance(*found[2:4], *np.exp(ours.x))
    assert found[:2] == pytest.approx((estimate, variance**0.5), abs=1e-4)
    for start in ([0, 0, 1], [2, 0, 1], [0, 2, 1]):
        best = minimize(lambda at: deviance(*at)[0], start, bounds=[(0, 99), (0, 99), (0.01, 99)])
        assert ours.fun <= best.fun + 1e-7


@given(seeds, st.floats(-0.99, 0.99))
def test_a_bounded_step_is_the_best_within_its_bounds(seed, mixed):
    random = np.random.RandomState(seed)
    slope, room = random.normal(size=2), random.choice([0, 0.1, 1], 2)
    step = np.array(bounded_step(tuple(slope), (1.0, mixed, 1.0), tuple(room)))
    left = slope - np.array([[1, mixed], [mixed, 1]]) @ step
    assert (step >= -room).all()
    assert np.where(step > -room, abs(left), left).max() < 1e-12


@settings(max_examples=80)
@given(families, seeds, sds, st.integers(2, 5))
def test_weights_equal_expanded_rows(family, seed, sds, periods):
    rows = trial(family, seed, 10, periods, sds=sds)
    assert_same(fit(family, rows), fit(family, rows.expanded()))


@settings(max_examples=80)
@given(families, seeds, sds)
def test_empty_clusters_and_periods_and_aliased_columns_change_nothing(family, seed, sds):
    rows = trial(family, seed, 10, sds=sds)
    x = np.insert(rows.x, 2, [1 - rows.x[:, 1], 0 * rows.y], axis=1)
    # The Cox model numbers only the labels that it sees, so a row of weight 0 shows it these.
    absent = rows._replace(x=x, cluster=2 * rows.cluster + 1, period=2 * rows.period)
    absent = absent.where(np.r_[0, range(len(x))])
    absent.cluster[0], absent.period[0], absent.weight[0] = 0, 1, 0
    assert_same(fit(family, absent), fit(family, rows))


def plain_fit(family, rows):
    """The estimate, standard error and variance with a cluster effect alone."""
    return fit(family, rows, nested=False)[:3]


@given(families, seeds, st.booleans())
def test_with_one_period_in_each_cluster_the_two_effects_are_one(family, seed, is_the_same):
    rows = trial(family, seed, 10)
    rows = rows._replace(period=0 * rows.period if is_the_same else rows.cluster % 3)
    found = fit(family, rows)
    assert (found.period_variance, found.status) == (0, "ok")
    assert found[:3] == pytest.approx(plain_fit(family, rows), abs=0 if is_the_same else 1e-5)


@pytest.mark.parametrize("family", FAMILIES)
def test_either_variance_may_be_zero(family):
    rows = trial(family, 3, 8, size=30, sds=(1, 0))
    rows = rows._replace(x=np.ascontiguousarray(rows.x[:, :2]), period=0 * rows.period)

    def twice(**second):
        both = Rows(*map(np.concatenate, zip(rows, rows._replace(**second), strict=True)))
        return both.where(np.argsort(both.cluster, kind="stable"))

    alike = twice(period=rows.period + 1)
    found = fit(family, alike)
    assert found.period_variance == 0 < found.cluster_variance
    assert found[:3] == pytest.approx(plain_fit(family, alike), abs=1e-4)

    # Each cluster's second period is the first of the cluster whose rank is opposite.
    level = np.bincount(rows.cluster, rows.y) / np.bincount(rows.cluster)
    opposite = np.argsort(level)[::-1][np.argsort(np.argsort(level))].astype(np.int32)
    unlike = twice(period=rows.period + 1, cluster=opposite[rows.cluster])
    found = fit(family, unlike)
    assert found.cluster_variance == 0 < found.period_variance
    cluster_periods = unlike._replace(cluster=2 * unlike.cluster + unlike.period)
    expected = plain_fit(
        family, cluster_periods.where(np.argsort(cluster_periods.cluster, kind="stable"))
    )
    assert (*found[:2], found.period_variance) == pytest.approx(expected, abs=1e-4)


@settings(max_examples=300)
@given(families, seeds, sds, st.integers(6, 40), st.sampled_from([2, 2, 5]), st.booleans())
def test_they_converge_on_small_and_sparse_data(family, seed, sds, clusters, periods, restricted):
    rows = trial(family, seed, clusters, periods, size=12, sds=sds, level=-2)
    options = {"restricted": restricted} if family == "cox" else {}
    assert fit(family, rows, **options).status in ("ok", "infinite coefficient")


@given(st.sampled_from(FAMILIES[:3]), seeds)
def test_no_treated_events_is_a_failure(family, seed):
    rows = trial(family, seed)
    found = fit(family, rows._replace(y=rows.y * (1 - rows.x[:, -1])))
    assert found.status == "infinite coefficient"
    assert np.isnan(found[:4]).all()
    assert fit(family, rows._replace(y=0 * rows.y)).status == "no events"


def test_linear_data_that_cannot_give_a_test():
    rows = trial("linear", 1)
    for exact in (0 * rows.y, np.sin(layout(rows)[1])):
        assert fit("linear", rows._replace(y=exact)).status == "no variation"
    assert fit("linear", rows._replace(x=rows.x[:, [0, 1, 1]])).status == "infinite coefficient"


def test_one_record_in_each_period_leaves_the_period_effect_in_the_residual():
    rows = trial("linear", 1, 20, 3, size=1)
    rows = rows._replace(weight=np.minimum(rows.weight, 1))
    assert fit("linear", rows)[:4] == (*plain_fit("linear", rows), 0)
