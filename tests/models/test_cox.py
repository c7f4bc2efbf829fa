import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ehrpower.models.cox.information import Prior, cluster_variances, invert, solve
from ehrpower.models.cox.likelihood import partial_likelihood
from tests.models.trials import fit_cox, frailty_data
from tests.twins import cox as twin

seeds = st.integers(0, 2**32 - 1)


def simulate(seed, rows=120, clusters=8, tied=True):
    """Weighted rows of a two-period trial, some of weight zero."""
    random = np.random.RandomState(seed)
    cluster, period = np.arange(rows) % clusters, random.randint(2, size=rows)
    age = random.normal(60, 15, rows)
    frailty = random.normal(0, random.choice([0, 0.5, 1]), clusters)
    wait = random.exponential(np.exp(-frailty[cluster] - (age - 60) / 30))
    time = np.minimum(wait, random.exponential(2, rows))
    x = np.column_stack([age, cluster % 2, period, cluster % 2 * period])
    event, weight = (wait == time).astype(float), random.randint(4, size=rows)
    return np.floor(time * 3) if tied else time, event, x, cluster, weight


def expanded(*columns):
    return [np.repeat(column, columns[-1], axis=0) for column in columns[:-1]]


@pytest.mark.parametrize("efron", [False, True])
def test_a_likelihood_worked_out_on_paper(efron):
    """Unsorted, with a record censored before any event, a tie within one weighted row, and an
    event time that only a row of weight zero has. r is the hazard ratio for x = 1."""
    time, event = np.array([2, 0, 1, 3, 2, 5.0]), np.array([1, 0, 1, 1, 0, 1.0])
    x, weight = np.array([[1], [1], [0], [0], [0], [1.0]]), np.array([2, 4, 1, 1, 1, 0])
    r = 3
    at_one, at_three = 1 / (2 * r + 3), 1 / 1
    at_two = r * r / ((2 * r + 2) * ((r + 2) if efron else (2 * r + 2)))
    data = frailty_data(time, event, x, np.zeros(6), weight, efron)
    value = partial_likelihood(data, np.log([1.0, r])).value
    assert value == pytest.approx(np.log(at_one * at_two * at_three), rel=1e-14)


@given(seeds, st.booleans(), st.booleans(), st.sampled_from([4, 40]))
def test_derivatives_and_the_structured_inverse(seed, tied, efron, clusters):
    """With 40 clusters and tied times, the inverse goes by Woodbury's identity."""
    time, event, x, cluster, weight = simulate(seed, clusters=clusters, tied=tied)
    x[:, 0] = (x[:, 0] - 60) / 15
    data = frailty_data(time, event, x, cluster, weight, efron)
    at = np.random.RandomState(seed).normal(0, 0.3, clusters + 4)

    def ours(coefficients):
        return partial_likelihood(data, coefficients)

    nudges = 1e-5 * np.eye(len(at))
    slope = [(ours(at + nudge).value - ours(at - nudge).value) / 2e-5 for nudge in nudges]
    assert ours(at).score == pytest.approx(slope, abs=1e-6)

    design = np.hstack([np.eye(clusters)[cluster], x])
    value, _, information = twin.likelihood(*expanded(time, event, design, weight), at, efron)
    hessian = information + np.diag((np.arange(len(at)) < clusters) / 0.4)
    inverse = invert(ours(at).information, Prior(0.4, 0.0, 1), None)
    block = hessian[:clusters, :clusters]
    assert ours(at).value == pytest.approx(value, rel=1e-12)
    assert solve(inverse, at) == pytest.approx(np.linalg.solve(hessian, at), abs=1e-10)
    assert cluster_variances(inverse, True) == pytest.approx(np.diag(np.linalg.inv(hessian))[:-4])
    assert cluster_variances(inverse, False) == pytest.approx(np.diag(np.linalg.inv(block)))
    assert inverse.clusters.log_determinant == pytest.approx(np.linalg.slogdet(0.4 * block)[1])


@settings(max_examples=16)
@given(seeds, st.booleans(), st.booleans(), st.booleans())
def test_weighted_fits_equal_the_definition_on_expanded_rows(seed, tied, restricted, efron):
    rows = simulate(seed, rows=80, tied=tied)
    fit = fit_cox(*rows, restricted=restricted, efron=efron)
    estimate, std_error, variance = twin.Frailty(*expanded(*rows), efron).fit(restricted)
    # The fitter stops within 1e-5 standard errors; ML's slope is a difference good to 1e-5.
    assert fit.estimate == pytest.approx(estimate, abs=1e-4 * std_error)
    assert fit.std_error == pytest.approx(std_error, rel=1e-4)
    assert fit.cluster_variance == pytest.approx(variance, rel=1e-3, abs=1e-5)


@given(seeds, st.booleans(), st.booleans(), st.booleans())
def test_weighted_fits_equal_expanded_row_fits(seed, tied, restricted, efron):
    rows = simulate(seed, tied=tied)
    weighted = fit_cox(*rows, restricted=restricted, efron=efron)
    plain = fit_cox(*expanded(*rows), restricted=restricted, efron=efron)
    assert weighted.status == "ok"
    assert weighted == pytest.approx(plain, abs=1e-7)


@given(seeds, st.sampled_from([1e-9, 1e9]))
def test_a_covariates_units_do_not_matter(seed, unit):
    time, event, x, cluster, weight = simulate(seed)
    rescaled = np.column_stack([(x[:, 0] + 1e4) * unit, x[:, 1:]])
    assert fit_cox(time, event, rescaled, cluster, weight) == pytest.approx(
        fit_cox(time, event, x, cluster, weight), abs=1e-7
    )


@settings(max_examples=200)
@given(seeds, st.integers(0, 1), st.integers(0, 1), st.booleans(), st.sampled_from([0, 1, 10_000]))
def test_an_arm_with_no_events_in_a_period_is_a_failure(seed, arm, period, restricted, copies):
    time, event, x, cluster, weight = simulate(seed)
    bare = (x[:, 1] == arm) & (x[:, 2] == period)
    event[bare] = 0
    weight = weight * copies if copies else weight * ~bare
    fit = fit_cox(time, event, x, cluster, weight, restricted=restricted)
    assert fit.status == "infinite coefficient"
    assert np.isnan(fit.estimate)


def test_no_events_at_all():
    time, event, x, cluster, weight = simulate(1)
    assert fit_cox(time, 0 * event, x, cluster, weight).status == "no events"


@given(seeds, st.booleans())
def test_a_factor_level_with_no_events_is_as_good_as_absent(seed, is_reference):
    """Its coefficient is infinite, but the tested one has a limit, which R reports too."""
    time, event, x, cluster, weight = simulate(seed)
    rare = (event == 0) & (np.arange(len(time)) % 5 == 0)
    with_level = np.column_stack([rare != is_reference, x])
    absent = fit_cox(time, event, x, cluster, weight * ~rare)
    for weights in (weight, weight * ~rare):
        assert fit_cox(time, event, with_level, cluster, weights) == pytest.approx(absent, abs=1e-5)


@pytest.mark.parametrize("restricted", [True, False])
def test_identical_clusters_have_a_variance_of_zero(restricted):
    time, event, x, _, weight = simulate(3, rows=60)
    copies = [np.concatenate([column] * 6) for column in (time, event, x, weight)]
    fit = fit_cox(*copies[:3], np.repeat(range(6), 60), copies[3], restricted=restricted)
    assert (fit.status, fit.cluster_variance) == ("ok", 0)


@given(seeds, st.booleans(), st.booleans(), st.sampled_from(["not drawn", "never at risk"]))
def test_an_outlier_outside_every_risk_set_changes_nothing(seed, restricted, efron, why):
    time, event, x, cluster, weight = simulate(seed)
    time += 2
    # Row 1 makes time 1 an event time of the extract, but not of this replicate.
    time[:2], event[:2], weight[:2] = 1, (0, 1), 0
    expected = fit_cox(time, event, x, cluster, weight, restricted=restricted, efron=efron)
    x[0, 0] = 99_999
    time[0], weight[0] = (5, 0) if why == "not drawn" else (1, 3)
    fit = fit_cox(time, event, x, cluster, weight, restricted=restricted, efron=efron)
    assert fit.status == "ok"
    assert fit == pytest.approx(expected, abs=1e-6)
