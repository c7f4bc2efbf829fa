"""`constrained`: a random pick among the best-balanced share of many candidate allocations."""

from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import partial
from math import floor
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ehrpower.arrays import Floats, Ints
from ehrpower.design.randomization import (
    Allocation,
    Alternatives,
    Arms,
    Known,
    Randomization,
    Scheme,
)
from ehrpower.design.randomization.chance import seeds_of, uniforms_from
from ehrpower.design.randomization.counts import are_equal, extreme_counts, rounded_counts
from ehrpower.design.randomization.enumeration import FEW, arranged, arrangements
from ehrpower.design.randomization.mahalanobis import z_scores
from ehrpower.design.randomization.sets import Dealer, Numbers, equally_likely, pieces
from ehrpower.errors import counted

# Roots of scores tie when they are this close. A usual one is near 1, and rounding leaves 1e-15.
TIED = 1e-10


class _Candidates(NamedTuple):
    """How many allocations with given arm sizes are scored, and how many are kept."""

    scored: int
    kept: int
    are_all: bool
    in_pairs: bool
    """Whether each comes with its two arms swapped, which scores the same and is kept with it."""


class _Pool(NamedTuple):
    """One replicate's best candidates. It takes a bit for each, as they can be made again."""

    make: Callable[[Numbers], Arms]
    is_kept: NDArray[np.uint8]
    picked: Numbers
    seed: int


def _allocate(known: Known) -> Allocation:
    summaries, weights = known.summaries()
    uniforms = known.uniforms(5)[:, :, 0].T
    pools = [
        _pool(known.scheme, z_scores(own) * np.sqrt(weights / weights.max()), chance)
        for own, chance in zip(summaries, uniforms, strict=True)
    ]
    arms = np.concatenate([pool.make(pool.picked) for pool in pools]).astype(np.int32)
    return Allocation(arms, partial(_alternatives, pools, known.scheme.clusters))


def _pool(scheme: Scheme, summaries: Floats, uniforms: Floats) -> _Pool:
    for_sizes, for_candidates, for_ties, for_test = seeds_of(uniforms[:-1])
    # The arms' sizes come first. If they varied among candidates, the score could favour some.
    sizes = rounded_counts([scheme.clusters], scheme.shares, for_sizes)[0].tolist()
    candidates = _candidates(scheme, sizes)
    make: Callable[[Numbers], Arms]
    if candidates.are_all:
        make = partial(np.take, arranged((tuple(sizes),)), axis=0)
    else:
        deck = np.repeat(np.arange(len(sizes), dtype=np.int8), sizes)
        members = np.arange(len(deck), dtype=np.int32)
        make = Dealer(for_candidates, members, np.array([0, len(deck)], np.int32), deck).deal
    # The second half are the first swapped, in reverse order.
    halves = 1 + candidates.in_pairs
    numbers = pieces(np.arange(candidates.scored // halves), scheme.clusters)
    scores = np.concatenate([_imbalance(make(own), summaries, sizes) for own in numbers])
    is_kept = _best(scores, candidates.kept // halves, for_ties)
    if candidates.in_pairs:
        is_kept = np.concatenate([is_kept, is_kept[::-1]])
    picked = np.flatnonzero(is_kept)[[int(uniforms[-1] * candidates.kept)]]
    return _Pool(make, np.packbits(is_kept), picked, for_test)


def _candidates(scheme: Scheme, sizes: list[int]) -> _Candidates:
    possible = arrangements([sizes])
    count = min(possible, scheme.candidates)
    kept = floor(count * Fraction(str(scheme.best_share)))
    in_pairs = count == possible and len(sizes) == 2 and sizes[0] == sizes[1]
    return _Candidates(count, kept + in_pairs * kept % 2, count == possible, in_pairs)


def _imbalance(arms: Arms, summaries: Floats, sizes: list[int]) -> Floats:
    """The root of the summaries' sum of squares between arms. Two arms are thereby ranked as by
    the usual l2 score, the weighted sum of the squared differences in their means."""
    from ehrpower.models.shuffles import arm_sums  # Numba is slow to import.

    values = summaries[:, np.newaxis] / np.sqrt(np.maximum(sizes, 1))[:, np.newaxis]
    sums = arm_sums(arms, np.ascontiguousarray(values))
    roots: Floats = np.sqrt(np.einsum("naj,naj->n", sums, sums))
    return roots


def _best(scores: Floats, count: int, seed: int) -> NDArray[np.bool_]:
    """Marks the `count` lowest, and chooses at random among those that tie for the last places."""
    cutoff = np.partition(scores, count - 1)[count - 1]
    is_kept: NDArray[np.bool_] = scores < cutoff - TIED
    tied = np.flatnonzero(~is_kept & (scores <= cutoff + TIED))
    is_kept[tied[uniforms_from(seed, len(tied)).argsort()[: count - is_kept.sum()]]] = True
    return is_kept


def _alternatives(pools: list[_Pool], clusters: int, at: int, count: int) -> Iterator[Alternatives]:
    pool = pools[at]
    numbers = np.flatnonzero(np.unpackbits(pool.is_kept))
    if len(numbers) > max(FEW, count):
        drawn = (uniforms_from(pool.seed, count) * len(numbers)).astype(np.intp)
        numbers = np.concatenate([pool.picked, numbers[drawn]])
    return (equally_likely(pool.make(own)) for own in pieces(numbers, clusters))


def _problems(scheme: Scheme) -> list[str]:
    fewest = _candidates(scheme, extreme_counts(scheme.clusters, scheme.shares, evenest=False))
    # Between equal arms, even one split of the clusters leaves to chance which part is treated.
    if fewest.kept >= (2 if fewest.are_all and not are_equal(scheme.shares) else 1):
        return []
    among, flag = (
        (f"the {counted(fewest.scored, 'allocation')} of {scheme.clusters} clusters", "--clusters")
        if fewest.are_all
        else (counted(fewest.scored, "candidate"), "--candidates")
    )
    left = "one allocation, and so nothing to chance" if fewest.kept else "no allocation"
    return [
        f"--randomization constrained keeps the best {scheme.best_share:g} of "
        f"{among}, which leaves {left}. Raise --best-share or {flag}."
    ]


def _least_p(scheme: Scheme, _: Ints) -> float:
    ends = (extreme_counts(scheme.clusters, scheme.shares, evenest) for evenest in (False, True))
    return min((1 + own.in_pairs) / own.kept for own in map(partial(_candidates, scheme), ends))


CONSTRAINED = Randomization(
    _allocate,
    "by a random pick among the {best} of up to {candidates:,} candidate allocations that best "
    "balance {balance} in {source}",
    _least_p,
    "Raise --best-share, --candidates or --clusters",
    _problems,
    settings=("balance_on", "balance_weights", "candidates", "best_share"),
)
