"""`matched-pairs`: blocks of two sets by size, then sets by rate. Equal arms make a set a pair."""

import numpy as np

from ehrpower.design.allocation import Allocation, Known, Randomization
from ehrpower.design.randomization.sets import MORE_THAN_SETS, by_rank, least_p_of_matched

SETS_IN_BLOCK = 2


def _allocate(known: Known) -> Allocation:
    (size, rate), shares = known.sizes_and_rates(), known.scheme.shares
    coins, size_ties, rate_ties = known.uniforms(3)
    block = np.lexsort((size_ties, size)).argsort() // (SETS_IN_BLOCK * sum(shares))
    rank = np.lexsort((rate_ties, rate, block)).argsort()
    return by_rank(rank, rank // sum(shares), shares, coins)


MATCHED_PAIRS = Randomization(_allocate, least_p=least_p_of_matched, widening=MORE_THAN_SETS)
