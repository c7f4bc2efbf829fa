"""The filter and the searches, beside dense matrices and general optimizers."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

from ehrpower.drift.fit import CHI_SQUARE, fit_panel
from ehrpower.drift.likelihood import Readings
from ehrpower.drift.panel import Panel
from ehrpower.drift.process import Process
from validation.drifting import Setting, measured


def covariances(times, precisions, point):
    """Each cluster's bins, and the covariance of its readings there."""
    white, slow, level, correlation = point
    for own in precisions:
        seen = np.flatnonzero(own)
        lags = np.abs(np.subtract.outer(times[seen], times[seen]))
        yield seen, level + slow * correlation**lags + np.diag(white + 1 / own[seen])


def restricted_deviance(times, values, precisions, point):
    """The textbook's, with a fixed effect for each bin."""
    total, score, information = 0, np.zeros(len(times)), np.zeros((len(times),) * 2)
    for own, (seen, covariance) in zip(values, covariances(times, precisions, point), strict=True):
        inverse = np.linalg.inv(covariance)
        total += np.linalg.slogdet(covariance)[1] + own[seen] @ inverse @ own[seen]
        score[seen] += inverse @ own[seen]
        information[np.ix_(seen, seen)] += inverse
    return total + np.linalg.slogdet(information)[1] - score @ np.linalg.solve(information, score)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.lists(st.floats(0, 0.98), min_size=4, max_size=4))
def test_the_filter_gives_the_restricted_likelihood_of_equally_noisy_clusters(seed, point):
    random = np.random.RandomState(seed)
    times = np.cumsum(random.randint(1, 4, 5)).astype(float)
    values, precisions = random.normal(size=(4, 5)), np.tile(random.lognormal(size=5), (4, 1))
    slopes = Readings(times, values - values.mean(0), precisions).slopes(np.array([point]))

    def twin(point):
        return restricted_deviance(times, values, precisions, point)

    assert slopes.deviance[0] == pytest.approx(twin(point))
    # Both gradients are finite differences.
    gradient = optimize.approx_fprime(point, twin)[:3]
    assert slopes.gradient[0] == pytest.approx(gradient, rel=1e-3, abs=1e-3)


def test_unequal_clusters_with_gaps_come_close_to_exact_reml_and_its_profile():
    random = np.random.RandomState(1)
    levels = Setting("continuous", 20, 8).with_drift(0.3, 0.4, 0.6).levels(random)
    precisions = random.lognormal(3, 0.7, levels.shape)
    values = levels + random.normal(size=levels.shape) / np.sqrt(precisions)
    precisions *= random.rand(*levels.shape) > 0.15
    times = np.arange(8.0)
    given = times, values * precisions, precisions, 0 * values
    fit = fit_panel(Panel(*given, None, 1.0, 0.0, False, False))

    def least(to_point, start):
        bounds = [(0, 5)] * (len(start) - 1) + [(0, 0.98)]
        return optimize.minimize(
            lambda own: restricted_deviance(times, values, precisions, to_point(own)),
            start,
            bounds=bounds,
        ).fun

    exact = least(lambda own: own, [0.1, 0.1, 0.1, 0.5])
    # The penalty for the bins' effects is approximate here. An interval takes 3.84.
    assert restricted_deviance(times, values, precisions, fit.best) - exact < 0.02
    white = np.eye(3)[0]
    high = fit.ends(lambda points: (points[:, 0], np.tile(white, (len(points), 1))))[1]
    rise = least(lambda own: [high[0], *own], high[1:]) - exact
    assert rise == pytest.approx(CHI_SQUARE * fit.widening(np.eye(4)[0]), rel=0.05)


def test_two_balanced_bins_give_the_analysis_of_variance_estimate():
    random = np.random.RandomState(0)
    shape = 30, 2, 200
    y = random.normal(size=shape) + random.normal(0, 0.3, (30, 2, 1))
    y += random.normal(size=(30, 1, 1))
    cluster, month, _ = np.indices(shape).reshape(3, -1)
    rows = pl.DataFrame({"cluster": cluster, "bin": month, "y": y.ravel()})
    changes = np.diff(y.mean(2), axis=1)
    white = np.sqrt(changes.var(ddof=1) / 2 - y.var(2, ddof=1).mean() / 200)
    # The clusters' own variances weigh them a little unequally.
    assert measured(rows, "continuous").process == pytest.approx(Process(white, 0, 0), rel=0.01)
