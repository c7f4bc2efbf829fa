"""`mahalanobis`: sets of least total weighted Mahalanobis distance, then chance within each."""

from functools import lru_cache
from math import comb

import numpy as np
from numpy.typing import NDArray

from ehrpower.arrays import Floats, Ints
from ehrpower.design.randomization import Allocation, Known, Randomization, Scheme
from ehrpower.design.randomization.chance import seeds_of, uniforms_where
from ehrpower.design.randomization.sets import (
    MORE_THAN_SETS,
    count_matched,
    least_p_of_matched,
    within_sets,
)

# Time and memory grow with the square of the clusters. Here a replicate takes 0.2 s and 100 MB.
MAX_CLUSTERS = 2000
# Up to here a replicate takes a few milliseconds without the kernels, which must be compiled.
FEW_CLUSTERS = 64
# Up to this share of the largest distance is added to each at random. It is far above rounding
# and far below any real difference, so it breaks the ties and nothing else.
JITTER = 1e-9
# A direction with less of the summaries' variance is one in which they are collinear. Rates are in
# single precision, whose rounding leaves about 1e-14.
COLLINEAR = 1e-10
# A summary that varies this little beside its size is constant: a mean's rounding leaves 1e-16.
CONSTANT = 1e-12
# The matching takes whole numbers. These are as fine as a float's digits allow.
UNITS = 2.0**50
# A swap must gain more than rounding could, or the search might never end.
LEAST_GAIN = 1e-12


def _allocate(known: Known) -> Allocation:
    (summaries, weights), shares = known.summaries(), known.scheme.shares
    deals, ties = known.uniforms(1)[0, :, :2].T
    if sum(shares) == 2 and len(summaries) > 1 and (summaries == summaries[0]).all():
        pairs = _only_best_pairs(_distances(summaries[0], weights).tobytes())
        if pairs is not None:
            return within_sets(np.tile(pairs, (len(summaries), 1)), shares, deals)
    sets = [
        _match(_distances(own, weights), sum(shares), seed)
        for own, seed in zip(summaries, seeds_of(ties), strict=True)
    ]
    return within_sets(np.array(sets), shares, deals)


def z_scores(summaries: Floats) -> Floats:
    """(clusters, summaries), each with mean 0 and SD 1. A constant one is 0 throughout."""
    largest = np.abs(summaries).max(axis=0)
    scaled = summaries / np.where(largest > 0, largest, 1)
    spread = scaled.std(axis=0)
    scores: Floats = (scaled - scaled.mean(axis=0)) / np.where(spread > CONSTANT, spread, np.inf)
    return scores


def _distances(summaries: Floats, weights: Floats) -> Floats:
    """The root of d'W R⁻¹ W d, for differences d in z-scores, over the largest such root.

    They are *condensed*: the upper triangle of the matrix, row by row.
    """
    from scipy.spatial.distance import pdist

    scores = z_scores(summaries)
    variances, directions = np.linalg.eigh(scores.T @ scores / len(scores))
    kept = variances > COLLINEAR
    whitened = (scores * weights / weights.max()) @ (directions[:, kept] / np.sqrt(variances[kept]))
    distances: Floats = pdist(whitened)
    distances /= distances.max() or 1.0
    return distances


def _match(distances: Floats, size: int, seed: int) -> Ints:
    from scipy.spatial.distance import num_obs_y, squareform

    clusters = num_obs_y(distances)
    jittered = uniforms_where(seed, _upper_triangle(clusters))
    jittered *= JITTER
    jittered += distances
    if size == 2:
        return _best_pairs(jittered)
    if clusters <= FEW_CLUSTERS:
        return _close_sets(squareform(jittered), size)
    from ehrpower.models.matching.swaps import close_sets

    return close_sets(squareform(jittered), size, LEAST_GAIN * size)


@lru_cache(maxsize=2)
def _upper_triangle(clusters: int) -> NDArray[np.bool_]:
    return ~np.tri(clusters, dtype=bool)


@lru_cache(maxsize=2)
def _only_best_pairs(packed: bytes) -> Ints | None:
    """The best pairs, if they stay so under the worst jitter, and so are every replicate's."""
    distances = np.frombuffer(packed)
    pairs = _best_pairs(distances)
    is_pair = (pairs[:, np.newaxis] == pairs)[_upper_triangle(len(pairs))]
    return pairs if np.array_equal(pairs, _best_pairs(distances + 2 * JITTER * is_pair)) else None


def _problems(scheme: Scheme) -> list[str]:
    if scheme.clusters <= MAX_CLUSTERS:
        return []
    return [
        f"--randomization mahalanobis compares every two clusters, so it takes up to "
        f"{MAX_CLUSTERS:,}, and the trial has {scheme.clusters:,}. Lower --clusters, or use "
        "--randomization constrained or matched-pairs."
    ]


def _best_pairs(distances: Floats) -> Ints:
    """Each cluster's pair, in the pairing of least total distance, by Edmonds' blossom method.

    With an odd count, the one whose absence leaves the least total is alone, and comes last.
    """
    from scipy.spatial.distance import squareform

    # Every weight is positive, as to rustworkx 0 would mean that there is no edge.
    weights = np.subtract(2, distances)
    weights *= UNITS
    np.rint(weights, out=weights)
    if len(weights) <= comb(FEW_CLUSTERS, 2):
        mates = _mates_of_few(squareform(weights))
    else:
        from ehrpower.models.matching.pairs import best_mates

        weights *= -2
        weights += 4 * UNITS
        mates = best_mates(squareform(weights.astype(np.int64)))
    lower = np.minimum(mates, np.arange(len(mates)))
    names = np.where(mates < len(mates), lower, mates)
    return np.unique(names, return_inverse=True)[1].astype(np.int32)


def _mates_of_few(weights: Floats) -> NDArray[np.int64]:
    """As `best_mates` gives them, for the most total weight."""
    import rustworkx

    graph = rustworkx.PyGraph.from_adjacency_matrix(weights)
    mates = np.full(len(weights), len(weights))
    for one, other in rustworkx.max_weight_matching(graph, max_cardinality=True, weight_fn=int):
        mates[one], mates[other] = other, one
    return mates


def _close_sets(distances: Floats, size: int) -> Ints:
    """Each cluster's set. The last set may be short.

    The least total distance within sets of three or more is NP-hard to find. This starts greedily,
    and then makes the best swap of two clusters until none lowers the total.
    """
    sets = _greedy_sets(distances, size)
    to_sets = np.column_stack([distances[:, sets == s].sum(axis=1) for s in range(sets.max() + 1)])
    while True:
        # What i adds by taking the place of j, less what it adds where it is.
        joining = to_sets[:, sets]
        change = joining - joining.diagonal()[:, np.newaxis] - distances
        change = np.where(sets[:, np.newaxis] == sets, 0, change + change.T)
        i, j = divmod(int(change.argmin()), len(sets))
        if change[i, j] > -LEAST_GAIN * size:
            return sets
        sets[i], sets[j] = sets[j], sets[i]
        for s in sets[i], sets[j]:
            to_sets[:, s] = distances[:, sets == s].sum(axis=1)


def _greedy_sets(distances: Floats, size: int) -> Ints:
    """The most remote cluster goes first, with its nearest: left to the end, it would have none."""
    sets, remoteness = np.full(len(distances), -1, np.int32), distances.sum(axis=1)
    for number in range(-(-len(sets) // size)):
        free = np.flatnonzero(sets < 0)
        taken = free[distances[free[remoteness[free].argmax()], free].argsort()[:size]]
        sets[taken] = number
        remoteness -= distances[taken].sum(axis=0)
    return sets


MAHALANOBIS = Randomization(
    _allocate,
    "in {sets} matched by Mahalanobis distance on {balance} in {source}",
    least_p_of_matched,
    MORE_THAN_SETS,
    _problems,
    settings=("balance_on", "balance_weights"),
    count_sets=count_matched,
)
