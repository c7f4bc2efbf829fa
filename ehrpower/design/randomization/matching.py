"""Cuts clusters into sets whose members are close. Distances are from 0 to about 1."""

import numpy as np

from ehrpower.arrays import Floats, Ints

# The matching takes whole numbers. These are as fine as a float's digits allow.
UNITS = 2.0**50
# A swap must gain more than rounding could, or the search might never end.
LEAST_GAIN = 1e-12


def best_pairs(distances: Floats) -> Ints:
    """Each cluster's pair, in the pairing of least total distance, by Edmonds' blossom method.

    With an odd count, the one whose absence leaves the least total is alone, and comes last.
    """
    import rustworkx

    # Every weight is positive, as 0 would mean that there is no edge.
    weights = np.rint((2 - distances) * UNITS)
    np.fill_diagonal(weights, 0)
    graph = rustworkx.PyGraph.from_adjacency_matrix(weights)
    matching = rustworkx.max_weight_matching(graph, max_cardinality=True, weight_fn=int)
    pairs = np.full(len(distances), len(matching), np.int32)
    for number, pair in enumerate(sorted(map(sorted, matching))):
        pairs[pair] = number
    return pairs


def close_sets(distances: Floats, size: int) -> Ints:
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
