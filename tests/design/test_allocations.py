"""The randomizations as routines on arrays: each arm's chance over hundreds of arrangements of
clusters, and the allocations that they list for a permutation test, which no result shows."""

from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from ehrpower.catalogue import RANDOMIZATIONS
from ehrpower.design.randomization import Scheme
from tests.design.test_randomization import assert_within_one, normal

SHARES = [(1, 1), (1, 2), (3, 2), (1, 1, 1, 1), (1, 2, 2), (3, 1, 2, 1)]
NAMES = list(RANDOMIZATIONS)
WITHIN_SETS = [name for name in NAMES if name != "constrained"]


@dataclass
class Clusters:
    """The first two `values` of each cluster stand for its size and its rate."""

    values: np.ndarray
    shares: tuple = (1, 1)
    replicates: int = 400
    strata: list | None = None
    weights: list | None = None
    constraint: dict = field(default_factory=dict)
    first: int = 0
    scheme: Scheme | None = None

    def under(self, name):
        given = name, RANDOMIZATIONS[name], len(self.values), self.shares, ()
        constraint = {"candidates": 10_000, "best_share": 0.1} | self.constraint
        return replace(self, scheme=Scheme(*given, **constraint))

    def sizes_and_rates(self):
        return self.summaries()[0][..., 0], self.summaries()[0][..., 1]

    def summaries(self):
        values = np.tile(np.array(self.values, float), (self.replicates, 1, 1))
        return values, np.array(self.weights or [1.0] * values.shape[2])

    def levels(self):
        return np.tile(self.strata or [0] * len(self.values), (self.replicates, 1))

    def uniforms(self, draws):
        shape = self.first + self.replicates, len(self.values), draws
        return np.random.RandomState(0).rand(*shape)[self.first :].transpose(2, 0, 1)


def allocate(name, known):
    return RANDOMIZATIONS[name].allocate(known.under(name))


def alternatives(allocation, at=0, count=999):
    """Each allocation's chance."""
    chances = Counter()
    for arms, weights in allocation.alternatives(at, count):
        for own, weight in zip(arms.tolist(), weights, strict=True):
            chances[tuple(own)] += weight
    total = chances.total()
    return {arms: weight / total for arms, weight in chances.items()}


@pytest.mark.parametrize("name", NAMES)
@settings(max_examples=15)
@given(
    clusters=st.lists(st.tuples(*[st.integers(0, 3)] * 3), min_size=4, max_size=30),
    shares=st.sampled_from([*SHARES, (11, 9), (1,) * 7]),
)
def test_every_arm_is_within_one_of_its_share(name, clusters, shares):
    strata = np.array(clusters)[:, 2]
    constraint = {"candidates": 30, "best_share": 0.5}
    known = Clusters(clusters, shares, 8, strata.tolist(), constraint=constraint)
    arms = allocate(name, known).arms
    assert arms.dtype == np.int32
    assert_within_one(arms, shares)
    for level in set(strata) if name == "stratified" else ():
        assert_within_one(arms[:, strata == level], shares)


@pytest.mark.parametrize(
    ("name", "shares"),
    [*product(WITHIN_SETS, SHARES), ("constrained", (1, 1)), ("constrained", (1, 1, 1, 1))],
)
def test_every_cluster_has_each_arms_share_as_its_chance(name, shares):
    strata, replicates = (
        [0, 1, 1, 2, 2, 2, 2, 3, 3, 3, 5],
        300 if name in ("mahalanobis", "constrained") else 800,
    )
    known = Clusters(np.exp(normal(11)), shares, replicates, strata, constraint={"candidates": 50})
    found = (allocate(name, known).arms[..., np.newaxis] == range(len(shares))).mean(axis=0)
    chance = np.array(shares) / sum(shares)
    assert (abs(found - chance) < 4.5 * np.sqrt(chance * (1 - chance) / replicates)).all()


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(("clusters", "shares", "count"), [(7, (1, 1), 2 * 35), (6, (1, 2), 15)])
def test_among_identical_clusters_every_split_is_equally_likely(name, clusters, shares, count):
    known = Clusters([(5, 0.1)] * clusters, shares, 15 * count, constraint={"best_share": 0.2})
    splits = Counter(map(tuple, allocate(name, known).arms.tolist()))
    assert len(splits) == count
    assert stats.chisquare(list(splits.values())).pvalue > 1e-4


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("shares", [(1, 1), (1, 2), (1, 2, 2)])
@pytest.mark.parametrize("decimals", [0, 9])
def test_a_replicate_is_the_same_in_any_batch(name, shares, decimals):
    """Whole numbers tie, and the others let `mahalanobis` match once for a batch."""
    values, strata = normal(31).round(decimals), [k % 4 for k in range(31)]
    known = Clusters(values, shares, 3, strata, constraint={"candidates": 100})
    together = allocate(name, known)
    for at in range(3):
        alone = allocate(name, replace(known, replicates=1, first=at))
        assert alone.arms[0].tolist() == together.arms[at].tolist()
        assert alternatives(alone, 0, 20) == alternatives(together, at, 20)


def every_allocation(sizes):
    arms = np.indices([len(sizes)] * sum(sizes)).reshape(sum(sizes), -1).T
    return arms[((arms[..., np.newaxis] == range(len(sizes))).sum(axis=1) == sizes).all(axis=1)]


def l2_scores(arms, values, weights=1):
    """Over every two arms, the weighted squared differences in their standardized means."""
    inside = [arms == arm for arm in range(arms.max() + 1)]
    means = [own @ stats.zscore(values) / own.sum(axis=1, keepdims=True) for own in inside]
    return sum(((a - b) ** 2 * weights).sum(axis=1) for a, b in combinations(means, 2))


@pytest.mark.parametrize(
    ("shares", "sizes", "kept"),
    [((1, 1), (5, 5), 26), ((1, 2), (3, 6), 8), ((1, 1, 1), (3,) * 3, 168)],
)
def test_constrained_picks_evenly_among_the_best_of_all_allocations(shares, sizes, kept):
    """A tenth of 252 is 25, and the 25th comes with its mirror image."""
    values, weights = normal(sum(sizes), 3) * [1, 50, 0.01], [1, 4, 0.5]
    arms = every_allocation(sizes)
    best = set(map(tuple, arms[l2_scores(arms, values, weights).argsort()[:kept]].tolist()))
    allocation = allocate("constrained", Clusters(values, shares, 600, weights=weights))
    assert alternatives(allocation) == dict.fromkeys(best, 1 / kept)
    picked = Counter(map(tuple, allocation.arms.tolist()))
    assert set(picked) <= best
    assert stats.chisquare([picked[own] for own in best]).pvalue > 1e-4


@pytest.mark.parametrize(("candidates", "count"), [(10_000, 1000), (110_000, 1 + 999)])
def test_constrained_keeps_the_best_share_of_random_candidates(candidates, count):
    values = normal(41)
    known = Clusters(values, replicates=2, constraint={"candidates": candidates})
    allocation = allocate("constrained", known)
    pool = np.concatenate([own.arms for own in allocation.alternatives(1, 999)])
    assert len(pool) == count
    assert allocation.arms[1].tolist() in pool.tolist()
    free = np.random.default_rng(0).permuted(np.tile(pool[0], (20_000, 1)), axis=1)
    quantiles = np.searchsorted(np.sort(l2_scores(free, values)), l2_scores(pool, values)) / 20_000
    # The cutoff's own quantile has a standard error of 0.004.
    assert np.quantile(quantiles, [0.5, 1]) == pytest.approx([0.05, 0.1], abs=0.015)


@pytest.mark.parametrize(
    ("name", "shares", "strata"),
    [
        ("simple", (1, 1), [0] * 7),
        ("simple", (2, 3), [0] * 6),
        ("matched-pairs", (1, 1), [0] * 9),
        ("matched-pairs", (1, 2), [0] * 8),
        ("matched-pairs", (1, 1, 1), [0] * 5),
        ("mahalanobis", (1, 1), [0] * 7),
        ("stratified", (1, 1), [3, 0, 3, 1, 3, 2, 2, 4]),
        ("stratified", (1, 2), [0, 1, 0, 1, 2, 1, 1]),
        ("stratified", (1, 1, 1), [0, 1, 0, 1, 2]),
        ("simple", (1, 2, 2), [0] * 5),
    ],
)
def test_the_listed_alternatives_are_what_the_scheme_draws(name, shares, strata):
    known = Clusters(normal(len(strata)), shares, 2000, strata)
    allocation = allocate(name, known)
    chances, drawn = alternatives(allocation), Counter(map(tuple, allocation.arms.tolist()))
    assert set(drawn) == set(chances)
    expected = [2000 * chances[own] for own in drawn]
    assert stats.chisquare(list(drawn.values()), expected).pvalue > 1e-4

    def with_mirror(arms):
        return chances[arms] + (len(shares) == 2) * chances.get(tuple(1 - a for a in arms), 0)

    least = RANDOMIZATIONS[name].least_p(known.under(name).scheme, np.array(strata))
    assert least == pytest.approx(min(map(with_mirror, chances)))


@pytest.mark.parametrize("shares", SHARES)
def test_random_alternatives_keep_to_the_strata_and_start_with_the_replicates_own(shares):
    strata = np.arange(43) % 5
    allocation = allocate("stratified", Clusters(normal(43), shares, 2, strata.tolist()))
    arms = np.concatenate([own.arms for own in allocation.alternatives(1, 2500)])
    assert arms[0].tolist() == allocation.arms[1].tolist()
    assert len(np.unique(arms, axis=0)) == len(arms) == 2501
    assert_within_one(arms, shares)
    for level in range(5):
        assert_within_one(arms[:, strata == level], shares)
