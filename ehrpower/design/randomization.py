"""Ways to give clusters their arms. Arrays are (replicates, clusters)."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from ehrpower.arrays import Floats, Ints

BLOCK = 4


class Known(Protocol):
    """What the real trial would know of its clusters, and a source of chance."""

    def sizes_and_rates(self) -> tuple[Floats, Floats]: ...

    def uniforms(self, draws: int) -> Floats:
        """(draws, replicates, clusters) independent random numbers."""


Randomization = Callable[[Known], Ints]


def matched_pairs(known: Known) -> Ints:
    """Blocks of four by size, pairs by rate within each block, and a coin within each pair."""
    size, rate = known.sizes_and_rates()
    coins, size_ties, rate_ties = known.uniforms(3)
    block = np.lexsort((size_ties, size)).argsort() // BLOCK
    return _coin_within_pairs(np.lexsort((rate_ties, rate, block)).argsort(), coins)


def simple(known: Known) -> Ints:
    """A random half: pairs at random, and a coin within each."""
    coins, shuffle = known.uniforms(2)
    return _coin_within_pairs(shuffle.argsort(kind="stable").argsort(), coins)


def in_order(known: Known) -> Ints:
    """No chance at all, for the two samples, which come as their arms."""
    arms: Ints = np.indices(known.uniforms(1).shape[1:], np.int32)[1]
    return arms


def _coin_within_pairs(rank: np.ndarray, coins: Floats) -> Ints:
    """Neighbours in rank are a pair. With an odd count, the last has a coin to itself."""
    heads = np.take_along_axis(coins, rank // 2, axis=1) < 0.5
    arms: Ints = (heads ^ (rank % 2 == 1)).astype(np.int32)
    return arms


RANDOMIZATIONS: dict[str, Randomization] = {"matched-pairs": matched_pairs, "simple": simple}
