import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import optimize, stats

from ehrpower.models.lmm.plain import LmmData, fit_lmm
from tests.models.trials import flat
from tests.twins.mixed import restricted_deviance

seeds = st.integers(0, 10**6)


def fit(y, x, cluster):
    groups = np.ascontiguousarray(x), cluster.astype(np.int32), int(cluster.max()) + 1
    return flat(fit_lmm(LmmData(*groups, np.ones(len(y)), y, y * y), 1))


def records(seed, sizes, sd):
    random = np.random.default_rng(seed)
    cluster = np.repeat(range(len(sizes)), sizes)
    x = np.column_stack([np.ones(len(cluster)), random.random(len(cluster)), cluster % 2])
    return random.normal(x @ [1, 2, 0.5] + random.normal(0, sd, len(sizes))[cluster]), x, cluster


@given(seeds, st.lists(st.sampled_from([1, 2, 5, 20]), min_size=4, max_size=7), st.floats(0, 3))
def test_no_variances_are_likelier(seed, sizes, sd):
    y, x, cluster = rows = records(seed, [4, *sizes], sd)

    def profile(ratio):
        def at(log):
            return restricted_deviance(*rows, ratio * np.exp(log), np.exp(log))

        log = optimize.minimize_scalar(lambda log: at(log)[0], (-1, 1)).x
        return at(log)

    estimate, std_error, between, _, status, _ = fit(y, x, cluster)
    assert status == "ok"
    within = optimize.brentq(
        lambda within: restricted_deviance(*rows, between, within)[2] - std_error**2, 1e-4, 1e3
    )
    deviance, expected, _ = restricted_deviance(*rows, between, within)
    assert estimate == pytest.approx(expected, abs=1e-6)
    others = [0, 0.03, 0.3, 3, 30, 0.98 * between / within, 1.02 * between / within]
    assert deviance <= min(profile(ratio)[0] for ratio in others) + 1e-7


@example(0, 6, 5, 0)
@example(0, 6, 5, 5)
@given(seeds, st.integers(4, 20), st.integers(2, 30), st.sampled_from([0, 5, 100]))
def test_equal_clusters_give_the_analysis_of_variance(seed, clusters, size, sd):
    """That is the t test on the clusters' means. If those vary less than the records within
    clusters would explain, the variance is zero, and it is the t test on the records."""
    y, x, cluster = records(seed, [size] * clusters, sd)
    table, arm = y.reshape(clusters, size), np.arange(clusters) % 2
    means, within = table.mean(axis=1), table.var(axis=1, ddof=1).mean()
    between = sum(means[arm == own].var() * (arm == own).sum() for own in (0, 1)) / (clusters - 2)
    variance = max(between - within / size, 0)
    units = means if variance > 0 else table
    expected = stats.ttest_ind(units[1::2].ravel(), units[::2].ravel())
    found = fit(y, x[:, [0, 2]], cluster)
    assert (found.estimate / found.std_error, found.df, found.cluster_variance) == pytest.approx(
        (expected.statistic, expected.df, variance)
    )


def test_identical_clusters_give_a_valid_zero_variance_and_least_squares():
    y, x, _ = records(1, [10, 10], 1)
    y, x = np.tile(y, 4), np.tile(x, (4, 1))
    plain = sm.OLS(y, x).fit()
    expected = plain.params[-1], plain.bse[-1], 0, 0, "ok", plain.df_resid
    assert fit(y, x, np.repeat(range(4), 20)) == pytest.approx(expected)


def test_data_that_cannot_give_a_test():
    y, x, cluster = records(1, [5] * 6, 1)
    for exact in (0 * y, x @ [1, 2, 3], cluster**2 * 1.0):
        assert fit(exact, x, cluster).status == "no variation"
    assert fit(y, x[:, [0, 2, 2]], cluster).status == "infinite coefficient"
