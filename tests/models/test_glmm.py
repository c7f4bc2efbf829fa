import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from ehrpower.models.glmm.fitter import fit_glmm, quadrature
from ehrpower.models.glmm.groups import GlmmData
from ehrpower.models.glmm.likelihood import marginal_likelihood
from tests.models.trials import flat
from tests.twins.mixed import marginal

INFINITE = "infinite coefficient"
FAMILIES = {"logistic": 1.0, "poisson": 0.0, "negative binomial": 0.1}
families, seeds = st.sampled_from(list(FAMILIES)), st.integers(0, 10**6)


def records(family, seed, clusters=6, size=20, sd=0.7, level=-0.3):
    """One row each, in the order of their clusters, with a covariate, and `treated` last."""
    random = np.random.default_rng(seed)
    cluster = np.repeat(range(clusters), size)
    x = np.column_stack([np.ones(len(cluster)), random.integers(0, 2, (len(cluster), 2))])
    eta = x @ [level, 0.4, -0.3] + random.normal(0, sd, clusters)[cluster]
    if family == "logistic":
        return (random.logistic(eta) > 0) * 1.0, x, cluster, np.ones(len(x))
    exposure = random.choice([0.5, 1, 3], len(x))
    extra = 1 if family == "poisson" else random.gamma(2, 0.5, len(x))
    return random.poisson(exposure * np.exp(eta) * extra) * 1.0, x, cluster, exposure


def data_of(family, y, x, cluster, exposure, points=1):
    start = np.searchsorted(cluster, range(cluster.max() + 2)).astype(np.int32)
    exceedances = [(y > j).sum() for j in range(int(y.max()) + 1)] * (family == "negative binomial")
    rest = 1 - y if family == "logistic" else np.ones(len(y))
    x = np.ascontiguousarray(x)
    sums = y, rest, exposure, np.array(exceedances, float)
    return GlmmData(x, start, *sums, *quadrature(points), FAMILIES[family])


def fit(family, *rows, points=1):
    return flat(fit_glmm(data_of(family, *rows, points), 1))


def likelihood(data, parameters):
    return marginal_likelihood(data, parameters, np.zeros(len(data.start) - 1), np.True_)


@settings(max_examples=12)
@given(families, seeds, st.sampled_from([1, 25]), st.sampled_from([0.01, 0.5, 2]))
def test_the_likelihood_is_the_integral(family, seed, points, variance):
    y, x, cluster, exposure = rows = records(family, seed, clusters=3)
    dispersion = 0.6 if family == "negative binomial" else FAMILIES[family]
    coefficients = np.array([-0.2, 0.3, 0.1])
    ours = likelihood(data_of(family, *rows, points), np.r_[coefficients, variance, dispersion])
    constant = (y * np.log(exposure) - special.gammaln(y + 1)).sum()
    eta = x @ coefficients + np.log(exposure)
    expected = marginal(family, y, eta, cluster, variance, dispersion, laplace=points == 1)
    assert ours.value + constant == pytest.approx(expected, abs=1e-5)


@given(families, seeds, st.sampled_from([1, 2, 7]), st.sampled_from([1e-4, 0.3, 4]), st.booleans())
def test_the_gradient_is_the_likelihoods(family, seed, points, variance, nearly_poisson):
    data, is_free = data_of(family, *records(family, seed), points), family == "negative binomial"
    dispersion = (2e-5 if nearly_poisson else 0.7) if is_free else FAMILIES[family]
    at = np.array([-0.5, 0.2, 0.4, variance, dispersion])
    steps = 1e-6 * np.eye(5)[: 4 + is_free]
    slopes = [
        (likelihood(data, at + h).value - likelihood(data, at - h).value) / 2e-6 for h in steps
    ]
    assert likelihood(data, at).gradient[: 4 + is_free] == pytest.approx(slopes, rel=1e-5, abs=1e-5)


@given(seeds, st.sampled_from(["logistic", "poisson"]))
def test_identical_clusters_give_a_valid_zero_variance_and_the_plain_model(seed, family):
    y, x, _, exposure = records(family, seed, clusters=1, size=150)
    y, x, exposure = np.tile(y, 5), np.tile(x, (5, 1)), np.tile(exposure, 5)
    kind = sm.families.Binomial() if family == "logistic" else sm.families.Poisson()
    plain = sm.GLM(y, x, kind, offset=np.log(exposure)).fit(tol=1e-12)
    found = fit(family, y, x, np.repeat(range(5), 150), exposure)
    assert found == pytest.approx((plain.params[-1], plain.bse[-1], 0, 0, "ok", np.inf), abs=1e-5)


@given(seeds, st.sampled_from(["logistic", "poisson"]), st.sampled_from([1, 5]))
def test_sums_over_groups_give_the_fit_of_their_records(seed, family, points):
    y, x, cluster, exposure = rows = records(family, seed, size=40)
    rest = 1 - y if family == "logistic" else exposure
    frame = pl.DataFrame({"k": cluster, "a": x[:, 1], "b": x[:, 2], "y": y, "rest": rest})
    sums = frame.group_by("k", "a", "b").sum().sort("k")
    ones = np.ones(len(sums))
    k, a, b, y, rest = (column.to_numpy(writable=True) for column in sums)
    data = data_of(family, y, np.column_stack([ones, a, b]), k, ones, points)._replace(rest=rest)
    expected = fit(family, *rows, points=points)
    assert flat(fit_glmm(data, 1)) == pytest.approx(expected, abs=1e-4)


def test_counts_that_are_not_overdispersed_give_the_poisson_fit():
    rows = records("logistic", 1, clusters=10, size=60)
    assert fit("negative binomial", *rows) == pytest.approx(fit("poisson", *rows), abs=1e-5)


@settings(max_examples=300)
@given(families, seeds, st.integers(4, 30), st.sampled_from([8, 20, 60]), st.floats(0, 2))
def test_it_converges_on_small_and_sparse_data(family, seed, clusters, size, sd):
    """Clusters of two or three can separate the data themselves, which has no finite optimum."""
    status = fit(family, *records(family, seed, clusters, size, sd, level=-1.5)).status
    assert status in ("ok", INFINITE, "no events")


@given(families, seeds)
def test_an_arm_with_no_events_is_infinite(family, seed):
    y, x, cluster, exposure = records(family, seed)
    for without in (0, 1):
        assert fit(family, y * (x[:, -1] != without), x, cluster, exposure).status == INFINITE
    assert fit(family, 0 * y, x, cluster, exposure).status == "no events"


def test_separation_is_infinite():
    y, x, cluster, exposure = records("logistic", 2)
    for separated in (np.maximum(y, x[:, 2]), x[:, 1], x[:, 2], np.ones(len(y))):
        assert fit("logistic", separated.copy(), x, cluster, exposure).status == INFINITE


@given(families, seeds, st.booleans())
def test_a_level_with_no_events_leaves_the_others_fit(family, seed, is_reference):
    y, x, cluster, exposure = records(family, seed, size=50)
    rare = np.arange(len(y)) % 10 == 0
    with_level = np.insert(x, 1, rare != is_reference, axis=1)
    expected = fit(family, y[~rare], x[~rare], cluster[~rare], exposure[~rare])
    found = fit(family, y * ~rare, with_level, cluster, exposure)
    assert found == pytest.approx(expected, abs=1e-4)
    aliased = np.insert(x, 1, 1 - x[:, 1], axis=1)
    assert fit(family, y, aliased, cluster, exposure) == pytest.approx(
        fit(family, y, x, cluster, exposure), abs=1e-4
    )
