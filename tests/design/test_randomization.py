from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial.distance import cdist

from ehrpower import EhrpowerError
from ehrpower.design.allocation import Scheme
from ehrpower.design.randomization import RANDOMIZATIONS
from tests.support import batch_of, trial_of

SHARES = [(1, 1), (1, 2), (3, 2), (1, 1, 1, 1), (1, 2, 2), (3, 1, 2, 1)]
WITHIN_SETS = [name for name in RANDOMIZATIONS if name != "constrained"]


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

    @property
    def scheme(self):
        return Scheme(len(self.values), self.shares, **self.constraint)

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
    return RANDOMIZATIONS[name].allocate(known)


def normal(clusters, columns=2, seed=0):
    return np.random.RandomState(seed).randn(clusters, columns)


def alternatives(allocation, at=0, count=999):
    """Each allocation's chance."""
    chances = Counter()
    for arms, weights in allocation.alternatives(at, count):
        for own, weight in zip(arms.tolist(), weights, strict=True):
            chances[tuple(own)] += weight
    total = chances.total()
    return {arms: weight / total for arms, weight in chances.items()}


def never_together(arms):
    together = (arms[:, :, np.newaxis] == arms[:, np.newaxis]).any(axis=0)
    return {(i, j) for i, j in np.argwhere(~together).tolist() if i < j}


def assert_within_one(arms, shares):
    counts = (arms[..., np.newaxis] == range(len(shares))).sum(axis=1)
    assert (counts.sum(axis=1) == arms.shape[1]).all()
    assert (abs(counts * sum(shares) - arms.shape[1] * np.array(shares)) < sum(shares)).all()


@pytest.mark.parametrize("name", RANDOMIZATIONS)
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


@pytest.mark.parametrize("name", RANDOMIZATIONS)
@pytest.mark.parametrize(("clusters", "shares", "count"), [(7, (1, 1), 2 * 35), (6, (1, 2), 15)])
def test_among_identical_clusters_every_split_is_equally_likely(name, clusters, shares, count):
    known = Clusters([(5, 0.1)] * clusters, shares, 15 * count, constraint={"best_share": 0.2})
    splits = Counter(map(tuple, allocate(name, known).arms.tolist()))
    assert len(splits) == count
    assert stats.chisquare(list(splits.values())).pvalue > 1e-4


@pytest.mark.parametrize("name", RANDOMIZATIONS)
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


def test_pairs_are_by_rate_within_blocks_of_size():
    sizes = [70, 10, 60, 20, 50, 30, 40]
    rates = [0.1, 0.9, 0.8, 0.1, 0.2, 0.8, 0.2]
    arms = allocate("matched-pairs", Clusters(np.transpose([sizes, rates]), replicates=4000)).arms
    assert never_together(arms) == {(3, 6), (1, 5), (0, 4)}
    assert abs(np.delete(np.corrcoef(arms.T)[2], 2)).max() < 0.08  # Five standard errors.


def test_larger_sets_are_by_rate_within_blocks_of_two_sets():
    rates = [6, 1, 5, 2, 4, 3, 9, 0, 8, 7, 10]
    arms = allocate("matched-pairs", Clusters(list(enumerate(rates)), (1, 1, 1))).arms
    sets = [(1, 3, 5), (0, 2, 4), (7, 8, 9), (6, 10)]
    assert never_together(arms) == {pair for own in sets for pair in combinations(own, 2)}


def pairings(clusters):
    if len(clusters) % 2:
        for out in clusters:
            yield from pairings([k for k in clusters if k != out])
    elif not clusters:
        yield []
    else:
        for mate in clusters[1:]:
            for rest in pairings([k for k in clusters[1:] if k != mate]):
                yield [(clusters[0], mate), *rest]


def mahalanobis(values, weights=1):
    inverse = np.linalg.inv(np.cov(values.T))
    return cdist(values * weights, values * weights, "mahalanobis", VI=inverse)


@settings(max_examples=20)
@given(st.integers(5, 10), st.integers(0, 10**6), st.sampled_from([[1, 1, 1], [5, 1, 0.3]]))
def test_mahalanobis_pairs_are_the_best_of_all_pairings(clusters, seed, weights):
    values = normal(clusters, 3, seed) @ [[1000, 0.01, 0], [0, 0.01, 1], [0, 0, 2]]
    distances = mahalanobis(values, weights)
    best = min(pairings(list(range(clusters))), key=lambda own: sum(distances[at] for at in own))
    known = Clusters(values, replicates=30, weights=weights)
    assert never_together(allocate("mahalanobis", known).arms) == set(best)


def test_constant_and_collinear_summaries_change_no_pair():
    values = normal(12)
    more = np.column_stack([values, values @ [3, -2] + 7, np.full(12, 0.1), np.zeros(12)])
    plain, padded = (allocate("mahalanobis", Clusters(own, replicates=9)) for own in (values, more))
    assert padded.arms.tolist() == plain.arms.tolist()


def test_pairings_that_tie_are_equally_likely():
    """A square's corners pair up along either side, though rounding makes one a little shorter."""
    known = Clusters([(0.1, 1), (0.1, 4), (0.7, 1), (0.7, 4)], replicates=800)
    arms = allocate("mahalanobis", known).arms
    with_first = (arms[:, 1:] == arms[:, :1]).sum(axis=0)
    assert stats.chisquare(with_first, [200, 200, 400]).pvalue > 1e-4


@pytest.mark.parametrize("clusters", [12, 14])
def test_no_swap_improves_larger_mahalanobis_sets(clusters):
    values = normal(clusters, seed=clusters)
    arms = allocate("mahalanobis", Clusters(values, (1, 1, 1, 1), 100)).arms
    pairs, distances = np.array(list(never_together(arms))), mahalanobis(values)
    assert len(pairs) == 3 * 6 + (clusters == 14)
    for i, j in combinations(range(clusters), 2):
        swap = np.arange(clusters)
        swap[[i, j]] = j, i
        assert distances[*swap[pairs].T].sum() > distances[*pairs.T].sum() - 1e-9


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


@pytest.mark.parametrize(("candidates", "count"), [(None, 1000), (110_000, 1 + 999)])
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

    least = RANDOMIZATIONS[name].least_p(known.scheme, np.array(strata))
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


@pytest.mark.parametrize("name", ["stratified", "constrained"])
def test_columns_are_balanced_in_a_stepped_wedge_of_drawn_clusters(types, name):
    balance = {"stratified": "hospital > '006'", "constrained": "size,rate,age,ward_type"}
    study = {"design": "stepped-wedge", "steps": 3, "allocation": "1:2:1", "clusters": 18}
    trial = trial_of(
        types, outcomes="infection", randomization=name, balance_on=balance[name], **study
    )
    assert_within_one(batch_of(trial, 3).arms, (1, 2, 1))


@pytest.mark.parametrize(
    ("study", "message"),
    [
        ({"clusters": 4}, "the 6 allocations of 4 clusters, which leaves no allocation. Raise"),
        ({"candidates": 9}, "9 candidates, which leaves no allocation. .*--candidates"),
        ({"clusters": 6, "allocation": "2:1"}, "leaves one allocation.*--best-share or --clusters"),
        ({"randomization": "mahalanobis", "clusters": 1001}, "up to 1,000.*Lower --clusters"),
    ],
)
def test_what_cannot_be_done_is_refused(types, study, message):
    with pytest.raises(EhrpowerError, match=message):
        trial_of(types, outcomes="infection", **{"randomization": "constrained"} | study)
