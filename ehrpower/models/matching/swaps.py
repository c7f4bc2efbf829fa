"""Close sets of three or more points: a greedy start, and then the best swap until none gains.

This is `_close_sets` of design/randomization/mahalanobis.py for many points. Its sums are made in
the same order, so it gives the same sets.
"""

import numpy as np

from ehrpower.arrays import Floats, Ints
from ehrpower.models.compiled import compiled
from ehrpower.models.matching.pairs import Longs


def close_sets(distances: Floats, size: int, least_gain: float) -> Ints:
    """Each point's set. The last set may be short."""
    n = len(distances)
    sets = np.full(n, -1, np.int64)
    _start(distances, size, distances.sum(axis=1), sets, np.zeros(n))
    _swap(distances, least_gain, sets, np.empty((-(-n // size), n)), np.empty((4, n)))
    return sets.astype(np.int32)


@compiled
def _start(distances: Floats, size: int, remoteness: Floats, sets: Longs, taken: Floats) -> None:
    """Fills `sets`: the most remote free point goes with its nearest."""
    n, first = len(sets), 0
    for placed in range(n):
        if placed % size == 0:
            most = -np.inf
            for point in range(n):
                remoteness[point] -= taken[point]
                taken[point] = 0.0
                if remoteness[point] > most and sets[point] < 0:
                    first, most = point, remoteness[point]
        nearest, least = 0, np.inf
        for point in range(n):
            if distances[first, point] < least and sets[point] < 0:
                nearest, least = point, distances[first, point]
        sets[nearest] = placed // size
        for point in range(n):
            taken[point] += distances[nearest, point]


@compiled
def _swap(distances: Floats, least_gain: float, sets: Longs, to_sets: Floats, work: Floats) -> None:
    """No swap changes the total by less than both its points' `bounds`. A swap alters only what
    its two sets' points can gain, so only they, and then the point with the least bound, are
    looked at again."""
    own, bounds, there, back = work[0], work[1], work[2], work[3]
    for number in range(len(to_sets)):
        _total_up(distances, sets, number, to_sets, own, bounds)
    while True:
        i, bound = 0, np.inf
        for point in range(len(sets)):
            if bounds[point] < bound:
                i, bound = point, bounds[point]
        j, least, home = i, 0.0, sets[i]
        # Within one loop, the compiler would be free to reorder these sums.
        for other in range(len(sets)):
            there[other] = to_sets[sets[other], i] - own[i]
            back[other] = to_sets[home, other] - own[other]
        for other in range(len(sets)):
            there[other] -= distances[i, other]
            back[other] -= distances[i, other]
        for other in range(len(sets)):
            if there[other] + back[other] < least and sets[other] != home:
                j, least = other, there[other] + back[other]
        if least > bound:
            bounds[i] = least
        elif least > -least_gain:
            return
        else:
            sets[i], sets[j] = sets[j], home
            _total_up(distances, sets, sets[i], to_sets, own, bounds)
            _total_up(distances, sets, sets[j], to_sets, own, bounds)


@compiled
def _total_up(
    distances: Floats, sets: Longs, number: int, to_sets: Floats, own: Floats, bounds: Floats
) -> None:
    """Every point's total distance to that set, which for its members is their `own`."""
    for point in range(len(sets)):
        to_sets[number, point] = 0.0
    for member in range(len(sets)):
        if sets[member] == number:
            for point in range(len(sets)):
                to_sets[number, point] += distances[member, point]
    for member in range(len(sets)):
        if sets[member] == number:
            own[member], bounds[member] = to_sets[number, member], -np.inf
