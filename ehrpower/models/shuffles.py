"""Many random allocations of clusters to arms, and sums over their arms.

The generator is SplitMix64, as in sql/random/macros.sql. Allocation number n of a seed has a stream
of its own, so it can be made again without the others.
"""

import numpy as np
from numpy.typing import NDArray

from ehrpower.arrays import Floats, Ints
from ehrpower.models.compiled import compiled

_GAMMA = np.uint64(0x9E3779B97F4A7C15)
# Allocations whose sums stay in the fastest cache together.
_BLOCK = 64


@compiled
def deal(
    seed: int,
    numbers: NDArray[np.int64],
    members: Ints,
    start: Ints,
    deck: NDArray[np.int8],
    cuts: bool,
    relabels: bool,
) -> NDArray[np.int8]:
    """The allocations with these `numbers`: an (allocations, clusters) array of arms.

    Clusters are randomized within sets, such as strata or matched pairs. Set s has the clusters
    `members[start[s] : start[s + 1]]`. The `deck` lists the arms in their proportions, as (0, 0, 1)
    does for 2:1, and repeats without end. Each set takes the next arms from it and shuffles them.

    With `cuts`, the sets come in random order, and the deck starts at a random place. With
    `relabels`, the deck holds each arm once, and is shuffled first.
    """
    dealt = np.empty((len(numbers), len(members)), np.int8)
    order, cycle = np.empty(len(start) - 1, np.int32), np.empty(len(deck), np.int8)
    for n in range(len(numbers)):
        state, arms, place = _mix(np.uint64(seed) + np.uint64(numbers[n]) * _GAMMA), dealt[n], 0
        # Each shuffle is Fisher and Yates's, from the inside out.
        for i in range(len(deck) if relabels or n == 0 else 0):
            j = i
            if relabels:
                state += _GAMMA
                j = _below(state, i + 1)
            cycle[i] = cycle[j]
            cycle[j] = deck[i]
        for i in range(len(order)):
            j = i
            if cuts:
                state += _GAMMA
                j = _below(state, i + 1)
            order[i] = order[j]
            order[j] = i
        if cuts:
            state += _GAMMA
            place = _below(state, len(deck))
        for s in order:
            first = start[s]
            for i in range(start[s + 1] - first):
                state += _GAMMA
                other = np.uint32(members[np.uint32(first + _below(state, i + 1))])
                arms[np.uint32(members[np.uint32(first + i)])] = arms[other]
                arms[other] = cycle[np.uint32(place)]
                place = place + 1 if place + 1 < len(cycle) else 0
    return dealt


@compiled
def arm_sums(arms: NDArray[np.int8], values: Floats) -> Floats:
    """(allocations, arms, columns). `values` is (clusters, arms, columns): what a cluster adds to
    an arm if it is in it."""
    clusters, count, columns = values.shape
    sums = np.zeros((len(arms), count, columns))
    # Clusters outermost, so that no sum waits for the one before it.
    for first in range(0, len(arms), _BLOCK):
        for k in range(clusters):
            for j in range(columns):
                for n in range(np.uint32(first), np.uint32(min(first + _BLOCK, len(arms)))):
                    arm = np.uint8(arms[n, k])
                    sums[n, arm, j] += values[k, arm, j]
    return sums


@compiled
def _mix(state: np.uint64) -> np.uint64:
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@compiled
def _below(state: np.uint64, count: int) -> int:
    """From the top 32 bits, which favours no number by more than `count` in 4 billion."""
    top = _mix(state) >> np.uint64(32)
    return int(np.int64((top * np.uint64(count)) >> np.uint64(32)))
