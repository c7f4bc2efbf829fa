"""The search, on power curves whose answer is known."""

from dataclasses import replace
from itertools import product
from math import ceil

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from ehrpower.planning.crossing import Crossing, Curves, held_to
from ehrpower.planning.search import search
from validation.made_up_solves import (
    CLUSTERS,
    DURATIONS,
    EFFECTS,
    PROBLEMS,
    Replicates,
    Solved,
    measured,
    power,
    solved,
)

# Its interval goes far past a point of 91% (83% to 96%).
CONTRADICTED = Solved(0.188, 0.174, 0.254, [(0.14, 50, 80), (0.163, 430, 600), (0.191, 73, 80)])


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
    for found, spent in (searched(curve, scale, seed) for seed in range(50)):
        assert sum(spent.values()) <= 4500
        misses.append(abs(curve(found.value or found.anchor) - 0.8))
        covers.append(found.low <= true <= (found.high or np.inf))
        near.append(sum(n for x, n in spent.items() if abs(curve(x) - 0.8) < 0.05))
    assert np.quantile(misses, 0.95) < 0.03
    assert np.mean(covers) >= 0.86  # Three standard errors below 95%.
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


def test_few_replicates_give_intervals_that_cover_and_agree_with_the_points():
    """`make validate PARTS=solve-coverage` does this at length."""
    cells = [
        measured(name, target, replicates, range(seed, seed + 15))
        for seed, (name, (target, replicates)) in zip(
            range(0, 300, 15), product(PROBLEMS, [(0.8, 200), (0.9, 100)]), strict=True
        )
    ]
    assert 0.91 <= np.mean([own.coverage for own in cells]) <= 0.99  # Three standard errors.
    assert not any(own.contradictions for own in cells)
    assert np.median([own.stray for own in cells]) < 0.075  # A look at 100 has an SE of 0.04.
    assert [own.work for own in cells] == pytest.approx([800, 400] * len(PROBLEMS), rel=0.01)


def as_points(counts):
    """With the rejections spread evenly over the replicates."""
    return {x: np.diff(np.arange(n + 1) * wins // n) > 0 for x, wins, n in counts}


def test_an_interval_stops_at_a_point_that_surely_has_the_power():
    assert CONTRADICTED.contradicts(0.8)
    found = held_to(as_points(CONTRADICTED.points), 0.8, Crossing(*CONTRADICTED[:3]))
    assert found == Crossing(0.188, 0.174, 0.191)


def test_an_answer_stays_between_the_points_that_bracket_it():
    points = as_points([(20, 45, 80), (24, 479, 600), (26, 66, 80)])
    early, late = (held_to(points, 0.8, Crossing(own, 19, 28)) for own in (23.5, 27))
    assert (ceil(early.value), late.value) == (25, 26)
    assert (ceil(early.low), early.high) == (21, 28)


def test_a_small_point_that_a_large_one_contradicts_has_no_say():
    points = as_points([(0.15, 20, 20), (0.17, 450, 600), (0.2, 66, 80)])
    assert held_to(points, 0.8, found := Crossing(0.185, 0.175, 0.21)) == found


@pytest.mark.parametrize(("name", "runs"), [("margin", 1), ("clusters", 3)])
def test_points_that_share_their_luck_are_worth_one_run_and_others_add_up(name, runs):
    """By the delta method, for three points that are so near the answer that the slope is moot.
    Two more, further off, give that."""
    problem, count = PROBLEMS[name], 20_000
    problem = replace(problem, lasting=0, fading=1e6) if runs > 1 else problem
    measure, true = Replicates(problem, 3, count), problem.truth(0.8)
    for factor, share in ((0.995, 1), (1, 1), (1.005, 1), (0.85, 0.1), (1.15, 0.1)):
        measure(true * factor, round(share * count))
    scale = problem.scale
    found = Curves(scale.least, scale.most, scale.order, 0.8, ndtri(0.975)).fit(measure.points)
    slope = (problem.curve(true * 1.001) - 0.8) / (true * 0.001)
    expected = 2 * 1.96 * np.sqrt(0.8 * 0.2 / (runs * count)) / slope
    # The slope is estimated, and the limits are rounded outwards.
    assert found.high - found.low == pytest.approx(expected, rel=0.2)
    assert found.low < true < found.high


def test_under_a_peak_the_interval_goes_down_to_a_point_that_surely_fails():
    """The curve is flat where the large sample went, and much steeper below."""
    problem = PROBLEMS["failed fits"]
    found = solved(problem, 11, 0.9, 1000)
    assert found.low < problem.truth(0.9) < found.high
    assert not found.contradicts(0.9)
