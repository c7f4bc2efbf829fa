"""The search, on power curves whose answer is known."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.special import ndtr

from ehrpower.planning.search import Scale, search

EFFECTS = Scale(0.2, 1e-4, 4.6, 1, 2, lambda x: float(f"{x:.3g}"))
DURATIONS = Scale(1, 0.01, 100, 0.3, 1, EFFECTS.rounded)
CLUSTERS = Scale(55, 4, 1100, 0.5, 1, round)


def power(statistic):
    return ndtr(statistic - 1.96) + ndtr(-statistic - 1.96)


def searched(curve, scale, seed, target=0.8, replicates=1000):
    """With the replicates spent at each value. Values share half of a replicate's luck."""
    random, spent, rejected = np.random.RandomState(seed), {}, {}
    luck = random.randn(5000)

    def measure(value, count):
        if value not in rejected:
            rejected[value] = ndtr((luck + random.randn(5000)) / 2**0.5) < curve(value)
        spent[value] = count
        return rejected[value][:count]

    return search(measure, scale, target, 0.05, replicates), spent


@pytest.mark.parametrize(
    ("curve", "scale"),
    [
        (lambda x: power(16 * x), EFFECTS),
        (lambda x: power(400 * x), EFFECTS),
        (lambda x: power(3.6 / np.sqrt(1 + 3 / x)), DURATIONS),
        (lambda x: power(2.95 / np.sqrt(1 + 3 / x)), DURATIONS),
        (lambda x: power(0.3 * np.sqrt(x)), CLUSTERS),
    ],
)
def test_the_answer_is_close_its_interval_covers_and_most_replicates_are_near_it(curve, scale):
    true = brentq(lambda x: curve(x) - 0.8, scale.least, scale.most)
    misses, covers, near = [], [], []
    for found, spent in (searched(curve, scale, seed) for seed in range(100)):
        assert sum(spent.values()) <= 4500
        misses.append(abs(curve(found.value or found.anchor) - 0.8))
        covers.append(found.low <= true <= (found.high or np.inf))
        near.append(sum(n for x, n in spent.items() if abs(curve(x) - 0.8) < 0.05))
    assert np.quantile(misses, 0.95) < 0.03
    assert np.mean(covers) >= 0.88  # Three standard errors below 95%.
    assert np.mean(near) > 2000


def test_a_plateau_below_the_target_is_reported_at_the_longest_duration():
    found, _ = searched(lambda x: power(2.4 / np.sqrt(1 + 3 / x)), DURATIONS, 1)
    assert (found.value, found.anchor) == (None, 100)


def test_where_power_falls_again_the_best_point_is_reported():
    def curve(x):
        return 0.7 * power(4 * x) * np.exp(-(x**2) / 4)

    found, _ = searched(curve, EFFECTS, 1)
    assert found.value is None
    assert curve(found.anchor) > 0.4


def test_a_target_that_the_smallest_trial_meets():
    assert searched(lambda x: power(2 * np.sqrt(x)), CLUSTERS, 1)[0].value == 4


@given(
    scale=st.sampled_from([EFFECTS, DURATIONS, CLUSTERS]),
    steps=st.lists(st.sampled_from([0, 0.05, 0.5, 0.8, 0.9, 1]), min_size=1, max_size=4),
    target=st.floats(0.06, 0.999),
    replicates=st.sampled_from([1, 50, 1000]),
)
@example(scale=CLUSTERS, steps=[1, 0], target=0.984375, replicates=1)
def test_any_curve_at_all_gives_an_ordered_answer_on_the_scale(scale, steps, target, replicates):
    def curve(x):
        place = np.log(x / scale.least) / np.log(scale.most / scale.least)
        return steps[min(int(place * len(steps)), len(steps) - 1)]

    found, spent = searched(curve, scale, 0, target, replicates)
    assert found.anchor in spent
    assert scale.least <= min(spent) <= max(spent) <= scale.most
    if found.value is not None:
        assert scale.least <= found.low <= found.value <= (found.high or scale.most) <= scale.most
