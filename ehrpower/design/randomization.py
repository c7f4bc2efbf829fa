"""Ways to give clusters their arms. Arrays are (replicates, clusters)."""

import numpy as np

from ehrpower.arrays import Floats, Ints
from ehrpower.design.allocation import Allocation, Known, Randomization

BLOCK = 4


def matched_pairs(known: Known) -> Allocation:
    """Blocks of four by size, pairs by rate within each block, and a coin within each pair."""
    size, rate = known.sizes_and_rates()
    coins, size_ties, rate_ties = known.uniforms(3)
    block = np.lexsort((size_ties, size)).argsort() // BLOCK
    return _coin_within_pairs(np.lexsort((rate_ties, rate, block)).argsort(), coins)


def simple(known: Known) -> Allocation:
    """A random half: pairs at random, and a coin within each."""
    coins, shuffle = known.uniforms(2)
    return _coin_within_pairs(shuffle.argsort(kind="stable").argsort(), coins)


def _in_order(known: Known) -> Allocation:
    """No chance at all, for the two samples, which come as their arms."""
    arms: Ints = np.indices(known.uniforms(1).shape[1:], np.int32)[1]
    return Allocation(arms)


def _coin_within_pairs(rank: np.ndarray, coins: Floats) -> Allocation:
    """Neighbours in rank are a pair. With an odd count, the last has a coin to itself."""
    heads = np.take_along_axis(coins, rank // 2, axis=1) < 0.5
    arms: Ints = (heads ^ (rank % 2 == 1)).astype(np.int32)
    return Allocation(arms)


IN_ORDER = Randomization(_in_order)
RANDOMIZATIONS = {"matched-pairs": Randomization(matched_pairs), "simple": Randomization(simple)}
