"""Which clusters a randomization puts together, as a run's assignments show it."""

from itertools import combinations

import numpy as np
import polars as pl
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

import ehrpower
from ehrpower import EhrpowerError, Study
from tests.support import arms_of


def randomized(replicates, sizes, rates, arms=2, columns=(), **study):
    """(replicates, clusters): the arms, from 0, of clusters whose records are all alike."""
    names = {f"x{number}": own for number, own in enumerate(columns)}
    clusters = pl.DataFrame({"hospital": 100 + np.arange(len(sizes)), "y": rates, **names})
    design = {"design": "stepped-wedge", "steps": arms} if arms > 2 else {"design": "crossover"}
    study |= {
        "type": "continuous",
        "outcomes": "y",
        "effects": 0,
        "balance_on": list(names) or None,
    }
    found = arms_of(clusters[np.repeat(range(len(sizes)), sizes)], replicates, **design, **study)
    return found["arm"].to_numpy().reshape(replicates, -1) - (arms > 2)


def matched(values, replicates, **study):
    """By the Mahalanobis distance between the rows of `values`."""
    columns, count = np.transpose(values), len(values)
    return randomized(
        replicates, [2] * count, range(count), columns=columns, randomization="mahalanobis", **study
    )


def normal(clusters, columns=2, seed=0):
    return np.random.RandomState(seed).randn(clusters, columns)


def never_together(arms):
    together = (arms[:, :, np.newaxis] == arms[:, np.newaxis]).any(axis=0)
    return {(i, j) for i, j in np.argwhere(~together).tolist() if i < j}


def assert_within_one(arms, shares):
    counts = (arms[..., np.newaxis] == range(len(shares))).sum(axis=1)
    assert (counts.sum(axis=1) == arms.shape[1]).all()
    assert (abs(counts * sum(shares) - arms.shape[1] * np.array(shares)) < sum(shares)).all()


def test_pairs_are_by_rate_within_blocks_of_size():
    sizes = [70, 10, 60, 20, 50, 30, 40]
    rates = [0.1, 0.9, 0.8, 0.1, 0.2, 0.8, 0.2]
    arms = randomized(4000, sizes, rates)
    assert never_together(arms) == {(3, 6), (1, 5), (0, 4)}
    assert abs(np.delete(np.corrcoef(arms.T)[2], 2)).max() < 0.08  # Five standard errors.


def test_larger_sets_are_by_rate_within_blocks_of_two_sets():
    arms = randomized(400, range(1, 12), [6, 1, 5, 2, 4, 3, 9, 0, 8, 7, 10], arms=3)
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


@pytest.mark.parametrize("weights", [[1, 1, 1], [5, 1, 0.3]])
@pytest.mark.parametrize("clusters", range(5, 11))
def test_mahalanobis_pairs_are_the_best_of_all_pairings(clusters, weights):
    values = normal(clusters, 3, seed=clusters) @ [[1000, 0.01, 0], [0, 0.01, 1], [0, 0, 2]]
    distances = mahalanobis(values, weights)
    best = min(pairings(list(range(clusters))), key=lambda own: sum(distances[at] for at in own))
    assert never_together(matched(values, 30, balance_weights=weights)) == set(best)


def test_constant_and_collinear_summaries_change_no_pair():
    values = normal(12)
    more = np.column_stack([values, values @ [3, -2] + 7, np.full(12, 0.1), np.zeros(12)])
    assert matched(more, 9).tolist() == matched(values, 9).tolist()


def test_pairings_that_tie_are_equally_likely():
    """A square's corners pair up along either side, though rounding makes one a little shorter."""
    arms = matched([(0.1, 1), (0.1, 4), (0.7, 1), (0.7, 4)], 800)
    with_first = (arms[:, 1:] == arms[:, :1]).sum(axis=0)
    assert stats.chisquare(with_first, [200, 200, 400]).pvalue > 1e-4


@pytest.mark.parametrize("clusters", [12, 14])
def test_no_swap_improves_larger_mahalanobis_sets(clusters):
    values = normal(clusters, seed=clusters)
    arms = matched(values, 100, arms=4)
    pairs, distances = np.array(list(never_together(arms))), mahalanobis(values)
    assert len(pairs) == 3 * 6 + (clusters == 14)
    for i, j in combinations(range(clusters), 2):
        swap = np.arange(clusters)
        swap[[i, j]] = j, i
        assert distances[*swap[pairs].T].sum() > distances[*pairs.T].sum() - 1e-9


@pytest.mark.parametrize("name", ["stratified", "constrained"])
def test_columns_are_balanced_in_a_stepped_wedge_of_drawn_clusters(types, name):
    balance = {"stratified": "hospital > '006'", "constrained": "size,rate,age,ward_type"}
    study = {"design": "stepped-wedge", "steps": 3, "allocation": "1:2:1", "clusters": 18}
    arms = arms_of(types, 3, randomization=name, balance_on=balance[name], **study)["arm"]
    assert_within_one(arms.to_numpy().reshape(3, 18) - 1, (1, 2, 1))


@pytest.mark.parametrize(
    ("study", "message"),
    [
        ({"clusters": 4}, "the 6 allocations of 4 clusters, which leaves no allocation. Raise"),
        ({"candidates": 9}, "9 candidates, which leaves no allocation. .*candidates="),
        ({"clusters": 6, "allocation": "2:1"}, "leaves one allocation.*best_share= or clusters="),
        ({"randomization": "mahalanobis", "clusters": 2001}, "up to 2,000.*Lower clusters="),
    ],
)
def test_what_cannot_be_done_is_refused(types, study, message):
    with pytest.raises(EhrpowerError, match=message):
        ehrpower.run(types, Study(**{"randomization": "constrained"} | study))
