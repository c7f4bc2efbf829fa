"""Randomization within sets of clusters: pairs, matched sets, strata, or one set of them all."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ehrpower.arrays import Floats, Ints
from ehrpower.design.randomization import Allocation, Alternatives, Arms, Scheme, enumeration
from ehrpower.design.randomization.chance import seeds_of
from ehrpower.design.randomization.counts import are_equal, even_deck, rounded_counts

MORE_THAN_SETS = "Raise --clusters, or use --randomization simple, which needs fewer"
# Bounds the memory of the allocations in hand, and of the sums over their arms.
ARMS_IN_PIECE, MAX_PIECE = 2**20, 2**11

Numbers = NDArray[np.int64]
Labels = NDArray[np.integer]


class Dealer(NamedTuple):
    """One replicate's allocations, by number. The fields are those of `models.shuffles.deal`."""

    seed: int
    members: Ints
    start: Ints
    deck: Arms
    cuts: bool = False
    relabels: bool = False

    def deal(self, numbers: Numbers) -> Arms:
        from ehrpower.models.shuffles import deal  # Numba is slow to import.

        return deal(self.seed, numbers, *self[1:])

    def first(self) -> Arms:
        arms: Arms = self.deal(np.zeros(1, np.int64))[0]
        return arms


def dealer_of(sets: Labels, shares: tuple[int, ...], seed: int) -> Dealer:
    """`sets` has each cluster's. Without an even deck, the seed settles every set's counts."""
    sizes = np.bincount(sets)
    # Smallest first, so that replicates with the same sizes of sets share one enumeration.
    members = np.lexsort((sets, sizes[sets])).astype(np.int32)
    sizes = np.sort(sizes[sizes > 0])
    start = np.concatenate([[0], np.cumsum(sizes)]).astype(np.int32)
    if (deck := even_deck(shares)) is not None:
        return Dealer(seed, members, start, deck, True, are_equal(shares))
    counts = rounded_counts(sizes.tolist(), shares, seed)
    arms = np.tile(np.arange(len(shares), dtype=np.int8), len(sizes))
    return Dealer(seed, members, start, np.repeat(arms, counts.ravel()))


def within_sets(sets: Labels, shares: tuple[int, ...], uniforms: Floats) -> Allocation:
    """`sets` is (replicates, clusters), and there is one uniform for each replicate."""
    seeds = seeds_of(uniforms)
    dealers = (dealer_of(own, shares, seed) for own, seed in zip(sets, seeds, strict=True))
    arms = np.array([dealer.first() for dealer in dealers], np.int32)
    return Allocation(
        arms, partial(_alternatives, arms, sets, shares, seeds), sets.astype(np.int32)
    )


def by_rank(rank: Labels, sets: Labels, shares: tuple[int, ...], coins: Floats) -> Allocation:
    """As `within_sets`, where sets are runs of `rank`. Two equal arms need only a coin for each
    pair of neighbours. With an odd count, the last cluster has a coin to itself."""
    spare = coins[:, -1]  # There are fewer pairs than coins.
    if shares != (1, 1):
        return within_sets(sets, shares, spare)
    heads = np.take_along_axis(coins, rank // 2, axis=1) < 0.5
    arms: Ints = (heads ^ (rank % 2 == 1)).astype(np.int32)
    alternatives = partial(_alternatives, arms, sets, shares, seeds_of(spare))
    return Allocation(arms, alternatives, sets.astype(np.int32))


def count_matched(scheme: Scheme, _: Ints) -> int:
    """Clusters that are left over make one more set."""
    return -(-scheme.clusters // sum(scheme.shares))


def least_p_of_matched(scheme: Scheme, _: Ints) -> float:
    whole = sum(scheme.shares)
    sets, rest = divmod(scheme.clusters, whole)
    return enumeration.least_p((rest,) * (rest > 0) + (whole,) * sets, scheme.shares)


def pieces(numbers: Numbers, clusters: int) -> Iterator[Numbers]:
    size = min(ARMS_IN_PIECE // clusters + 1, MAX_PIECE)
    return (numbers[at : at + size] for at in range(0, len(numbers), size))


def equally_likely(arms: Arms) -> Alternatives:
    return Alternatives(arms, np.ones(len(arms)))


def _alternatives(
    arms: Ints, sets: Labels, shares: tuple[int, ...], seeds: list[int], at: int, count: int
) -> Iterator[Alternatives]:
    dealer = dealer_of(sets[at], shares, seeds[at])
    if listed := _listed(dealer, shares):
        yield listed._replace(arms=listed.arms.take(dealer.members.argsort(), axis=1))
        return
    yield equally_likely(arms[at : at + 1].astype(np.int8))
    for numbers in pieces(np.arange(1, count + 1), len(dealer.members)):
        yield equally_likely(dealer.deal(numbers))


def _listed(dealer: Dealer, shares: tuple[int, ...]) -> Alternatives | None:
    if dealer.cuts:
        return enumeration.all_dealt(tuple(np.diff(dealer.start).tolist()), shares)
    parts = np.split(dealer.deck, dealer.start[1:-1])
    table = tuple(tuple(np.bincount(own, minlength=len(shares)).tolist()) for own in parts)
    return (
        equally_likely(enumeration.arranged(table))
        if enumeration.arrangements(table) <= enumeration.FEW
        else None
    )
