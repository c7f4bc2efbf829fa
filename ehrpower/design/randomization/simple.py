"""`simple`: each arm's share of the clusters, at random."""

import numpy as np

from ehrpower.arrays import Ints
from ehrpower.design.allocation import Allocation, Known, Randomization, Scheme
from ehrpower.design.randomization.enumeration import least_p
from ehrpower.design.randomization.sets import by_rank


def _allocate(known: Known) -> Allocation:
    coins, shuffle = known.uniforms(2)
    rank = shuffle.argsort(kind="stable").argsort()
    return by_rank(rank, np.zeros_like(rank), known.scheme.shares, coins)


def _least_p(scheme: Scheme, _: Ints) -> float:
    return least_p((scheme.clusters,), scheme.shares)


SIMPLE = Randomization(_allocate, least_p=_least_p)
