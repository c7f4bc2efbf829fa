from collections import Counter
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from ehrpower.design.randomization import RANDOMIZATIONS, matched_pairs


@dataclass
class Clusters:
    sizes: list
    rates: list
    replicates: int = 4000

    def sizes_and_rates(self):
        return tuple(np.tile(values, (self.replicates, 1)) for values in (self.sizes, self.rates))

    def uniforms(self, draws):
        return np.random.RandomState(0).rand(draws, self.replicates, len(self.sizes))


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 3)), min_size=4, max_size=30))
def test_arms_differ_by_one_at_most_and_favour_no_cluster(clusters):
    known = Clusters(*zip(*clusters, strict=True))
    for randomize in RANDOMIZATIONS.values():
        arms = randomize.allocate(known).arms
        assert (abs(2 * arms.sum(axis=1) - len(clusters)) <= 1).all()
        assert abs(arms.mean(axis=0) - 0.5).max() < 5 * 0.5 / np.sqrt(known.replicates)


def test_pairs_are_by_rate_within_blocks_of_size():
    sizes = [70, 10, 60, 20, 50, 30, 40]
    rates = [0.1, 0.9, 0.8, 0.1, 0.2, 0.8, 0.2]
    correlation = np.corrcoef(matched_pairs(Clusters(sizes, rates)).arms.T)
    opposed = {(i, j) for i, j in np.argwhere(correlation < -0.999).tolist() if i < j}
    assert opposed == {(3, 6), (1, 5), (0, 4)}
    assert abs(np.delete(correlation[2], 2)).max() < 0.08  # Five standard errors.


@pytest.mark.parametrize("name", RANDOMIZATIONS)
def test_among_identical_clusters_every_split_is_equally_likely(name):
    splits = Counter(
        map(tuple, RANDOMIZATIONS[name].allocate(Clusters([5] * 7, [0.1] * 7)).arms.tolist())
    )
    assert len(splits) == 2 * 35
    assert stats.chisquare(list(splits.values())).pvalue > 1e-4
