"""Each quick way that a fitter takes, against the plain way."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ehrpower.models.cox.information import Prior, invert, solve
from ehrpower.models.cox.likelihood import partial_likelihood
from ehrpower.models.elementwise import exponentiate, log_of_one_plus
from ehrpower.models.glmm.fitter import fit_glmm, quadrature
from tests.models.trials import frailty_data, glmm_data, trial

seeds = st.integers(0, 2**32 - 1)


@given(st.lists(st.floats(-690, 700), min_size=1, max_size=40), st.floats(0, 10))
def test_the_exponential_is_numpys(values, less):
    ours = np.array(values)
    exponentiate(ours, less, 650.0)
    # Rounding the argument alone moves e^x by x times the last bit.
    assert ours == pytest.approx(np.exp(np.minimum(np.array(values) - less, 650)), rel=2e-13, abs=0)


def test_the_exponential_passes_on_what_is_not_a_number():
    values = np.array([np.nan, -np.inf, np.inf])
    exponentiate(values, 0.0, 1.0)
    assert values == pytest.approx([np.nan, 0, np.e], abs=1e-15, nan_ok=True)


@given(st.lists(st.floats(1e-300, 1e300) | st.floats(1e-9, 3), min_size=1, max_size=40))
def test_the_logarithm_is_numpys(values):
    ours = np.array([0.0, *values])
    log_of_one_plus(ours)
    assert ours == pytest.approx(np.log1p([0, *values]), rel=2e-15, abs=0)


@settings(max_examples=6)
@given(seeds, st.sampled_from([-3.0, -1.0, 1.0]))
def test_stretches_leave_the_standard_errors_as_they_are(seed, level):
    rows = trial("cox", seed, clusters=150, size=40, level=level, tied=False)
    quick = frailty_data(rows.time, rows.y, rows.x[:, 1:], rows.cluster, rows.weight, False)
    exact = quick._replace(ends=1.0 * (quick.events > 0))
    assert quick.ends.sum() <= exact.ends.sum() and (
        level < 0 or quick.ends.sum() < exact.ends.sum()
    )

    at = np.random.RandomState(seed).normal(0, 0.5, len(quick.observed))
    ours, theirs = partial_likelihood(quick, at), partial_likelihood(exact, at)
    assert ours.value == pytest.approx(theirs.value, rel=1e-12)
    assert ours.score == pytest.approx(theirs.score, abs=1e-9)
    last = np.eye(len(at))[-1]
    errors = [
        np.sqrt(solve(invert(own.information, Prior(0.3, 0.0, 1), None), last)[-1])
        for own in (ours, theirs)
    ]
    assert errors[0] == pytest.approx(errors[1], rel=2e-6)


@given(seeds, st.sampled_from(["logistic", "poisson"]), st.sampled_from([(1, 1), (1, 7), (2, 1)]))
def test_members_of_a_group_fit_as_groups_of_their_own_do(seed, family, model):
    rows, (periods, points) = trial(family, seed, size=20), model
    rows.x[:, 1] += np.random.RandomState(seed).normal(size=len(rows.x))
    nodes, log_weights = quadrature(points)
    plain = glmm_data(family, rows)._replace(periods=periods, nodes=nodes, log_weights=log_weights)
    first = np.flatnonzero(np.diff(plain.cluster_period, prepend=-1))
    grouped = plain._replace(
        x=plain.x[first] * [1, 0, 1, 1],
        start=np.searchsorted(first, plain.start).astype(np.int32),
        cluster_period=plain.cluster_period[first],
        members=np.append(first, len(plain.x)).astype(np.int32),
        covariates=np.array([plain.x[:, 1]]),
    )
    ours, theirs = fit_glmm(grouped, 1), fit_glmm(plain, 1)
    assert ours.status == theirs.status
    assert ours.estimates == pytest.approx(theirs.estimates, abs=1e-7, nan_ok=True)
    assert ours.covariance == pytest.approx(theirs.covariance, rel=1e-6, nan_ok=True)
