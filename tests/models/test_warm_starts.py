"""A fit that starts from the shared data's must be the fit that its own data would get."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from ehrpower.models.cox.frailty import Model
from ehrpower.models.cox.risk_table import intervals_of
from ehrpower.models.fit import standardized
from ehrpower.models.linalg import plus_scaled
from ehrpower.models.nesting import cluster_periods_of
from tests.models.trials import FAMILIES, fit_cox, flat, frailty_fits, mixed_fit, trial

CLUSTERS = 10


# The shared data have an infinite coefficient, which added events make finite.
@example(5, 0.02, True, False)
@example(446, 0.02, True, False)
@settings(max_examples=150)
@given(st.integers(0, 2**32 - 1), st.sampled_from([0.02, 0.05, 0.4]), st.booleans(), st.booleans())
def test_each_variant_equals_a_fit_of_its_own_whatever_the_others(seed, rate, restricted, nested):
    random, rows = np.random.RandomState(seed), 400
    cluster, period = np.arange(rows, dtype=np.int32) % CLUSTERS, random.randint(2, size=rows)
    time, weight = random.randint(1, 9, rows) * 1.0, random.randint(1, 4, rows) * 1.0
    risk = random.lognormal(0, random.choice([0, 0.6]), CLUSTERS)[cluster]
    event = (random.rand(rows) < rate * risk) * 1.0
    x = np.column_stack([random.normal(size=rows), cluster % 2, period, cluster % 2 * period])
    # Treated records lose some or all of their events, or gain many.
    flips = [
        np.flatnonzero((x[:, -1] == 1) & (event == was) & (random.rand(rows) < chance))
        for was, chance in [(1, 0), (1, 0.3), (1, 1), (0, 0.5)]
    ]
    interval, group = intervals_of(time, np.unique(time)), np.arange(rows, dtype=np.int32)
    cluster_period = (
        cluster_periods_of(cluster, period.astype(np.int32), CLUSTERS) if nested else cluster
    )

    def fitted(variants):
        at = np.concatenate([np.tile(own, 2) for own in variants])
        is_new = np.concatenate([np.repeat([0, 1], len(own)) for own in variants])
        shared = interval, cluster_period, group, event, weight
        signed = abs(is_new - event[at]), (2 * is_new - 1) * weight[at]
        changes = interval[at], cluster_period[at], group[at], *signed
        bounds = np.cumsum([0, *(2 * len(own) for own in variants)])
        model = Model(CLUSTERS, 1 + nested, restricted, False, 1)
        return list(map(flat, frailty_fits(shared, standardized(x), 8, changes, bounds, model)))

    for flipped, fit in zip(flips, fitted(flips), strict=True):
        np.testing.assert_equal(fit, fitted([flipped])[0])
        own, periods = abs(np.isin(group, flipped) - event), period if nested else None
        cold = fit_cox(time, own, x, cluster, weight, period=periods, restricted=restricted)
        assert fit.status == cold.status
        # Each stops within 1e-5 standard errors.
        assert fit[:2] == pytest.approx(
            (cold.estimate, cold.std_error), abs=1e-4 * np.nan_to_num(cold.std_error), nan_ok=True
        )


@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize("family", FAMILIES)
def test_a_fit_does_not_depend_on_where_its_arrays_lie_in_memory(family, nested):
    """Compiled code picks a vectorized or a plain loop by the distance between two arrays."""
    random, held = np.random.RandomState(0), {}
    options = {"restricted": False} if family == "cox" else {}
    for clusters in (5, 10, 14, 20):
        rows, fits = trial(family, clusters, clusters, size=4), set()
        for _ in range(50):
            for key, length in random.randint(1, 40, (30, 2)):
                held[key] = plus_scaled(np.zeros(length), 0.0, np.zeros(length))
            fits.add(repr(flat(mixed_fit(family, rows, 1, nested, **options))))
        assert len(fits) == 1
