"""The kernels that match many clusters give what the plain code for few does."""

from unittest.mock import patch

import numpy as np
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import squareform

from ehrpower.design.randomization import mahalanobis
from ehrpower.design.randomization.chance import uniforms_from, uniforms_where
from ehrpower.models.matching.pairs import best_mates

SEEDS = st.integers(0, 2**32 - 1)


@settings(max_examples=150)
@given(
    clusters=st.integers(2, 70),
    hospitals=st.sampled_from([1, 2, 5, 11, None]),
    summaries=st.integers(1, 10),
    size=st.sampled_from([2, 2, 2, 3, 4, 9]),
    seed=SEEDS,
)
@example(clusters=201, hospitals=11, summaries=2, size=2, seed=0)
@example(clusters=200, hospitals=None, summaries=10, size=2, seed=0)
@example(clusters=200, hospitals=11, summaries=3, size=3, seed=0)
def test_the_sets_are_the_same(clusters, hospitals, summaries, size, seed):
    """For few, pairs are by rustworkx on the complete graph. Copies of `hospitals` tie."""
    random = np.random.RandomState(seed)
    values = random.lognormal(0, 0.5, (hospitals or clusters, summaries))
    values = values[random.randint(hospitals, size=clusters)] if hospitals else values
    distances, found = mahalanobis._distances(values, np.ones(summaries)), []
    for few in (0, clusters):
        with patch.object(mahalanobis, "FEW_CLUSTERS", few):
            found.append(mahalanobis._match(distances, size, seed).tolist())
    assert found[0] == found[1]


@settings(max_examples=150)
@given(st.integers(2, 40), st.sampled_from([1, 3, 10, 2**53]), SEEDS)
def test_the_total_is_least_for_costs_that_tie_or_are_no_distances(points, levels, seed):
    random = np.random.RandomState(seed)
    costs = random.randint(levels, size=points * (points - 1) // 2, dtype=np.int64)
    mates, costs = best_mates(squareform(2 * costs)), squareform(costs)
    theirs = mahalanobis._mates_of_few(levels - costs - levels * np.eye(points))
    paired = np.flatnonzero(mates < points)
    assert len(paired) == points // 2 * 2 and (mates[mates[paired]] == paired).all()
    totals = [
        sum(int(costs[at]) for at in enumerate(own) if at[1] < points) for own in (mates, theirs)
    ]
    assert totals[0] == totals[1]


def test_the_jitter_is_the_upper_triangle_of_a_square_of_draws():
    square = (np.random.PCG64(7).random_raw(25) >> np.uint64(11)).reshape(5, 5) / 2**53
    assert uniforms_from(7, 25).tolist() == square.ravel().tolist()
    found = uniforms_where(7, mahalanobis._upper_triangle(5))
    assert found.tolist() == square[np.triu_indices(5, 1)].tolist()
