"""The randomizations that need no search: `matched-pairs`, `simple` and `stratified`."""

import numpy as np

from ehrpower.arrays import Ints
from ehrpower.design.randomization import Allocation, Known, Randomization, Scheme, sets
from ehrpower.design.randomization.enumeration import least_p

SETS_IN_BLOCK = 2


def _matched_pairs(known: Known) -> Allocation:
    """Blocks of two sets by size, then sets by rate. Equal arms make a set a pair."""
    (size, rate), shares = known.sizes_and_rates(), known.scheme.shares
    coins, size_ties, rate_ties = known.uniforms(3)
    block = np.lexsort((size_ties, size)).argsort() // (SETS_IN_BLOCK * sum(shares))
    rank = np.lexsort((rate_ties, rate, block)).argsort()
    return sets.by_rank(rank, rank // sum(shares), shares, coins)


MATCHED_PAIRS = Randomization(
    _matched_pairs,
    "in {sets} matched on size and on the {rate} in {source}",
    sets.least_p_of_matched,
    sets.MORE_THAN_SETS,
    count_sets=sets.count_matched,
)


def _simple(known: Known) -> Allocation:
    coins, shuffle = known.uniforms(2)
    rank = shuffle.argsort(kind="stable").argsort()
    return sets.by_rank(rank, np.zeros_like(rank), known.scheme.shares, coins)


def _least_p_of_simple(scheme: Scheme, _: Ints) -> float:
    return least_p((scheme.clusters,), scheme.shares)


SIMPLE = Randomization(_simple, "without matching", _least_p_of_simple, uses_rates=False)


def _stratified(known: Known) -> Allocation:
    """Each arm gets its share within each level of cluster-level columns, and overall."""
    return sets.within_sets(known.levels(), known.scheme.shares, known.uniforms(1)[0, :, 0])


def _least_p_of_stratified(scheme: Scheme, levels: Ints) -> float:
    _, sizes = np.unique(levels, return_counts=True)
    return least_p(tuple(sizes.tolist()), scheme.shares)


STRATIFIED = Randomization(
    _stratified,
    "within levels of {balance}",
    _least_p_of_stratified,
    sets.MORE_THAN_SETS,
    settings=("balance_on",),
    by_levels=True,
    uses_rates=False,
    count_sets=lambda scheme, levels: min(len(np.unique(levels)), scheme.clusters),
)


def _in_order(known: Known) -> Allocation:
    """No chance at all, for two samples, which come as their arms."""
    arms: Ints = np.indices(known.uniforms(1).shape[1:], np.int32)[1]
    return Allocation(arms)


IN_ORDER = Randomization(_in_order, "")
