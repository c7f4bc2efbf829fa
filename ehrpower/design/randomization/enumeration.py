"""Every allocation within sets of given sizes, and its chance. Clusters come set after set."""

from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from itertools import accumulate, combinations, permutations
from math import comb, factorial, lcm, prod

import numpy as np

from ehrpower.design.randomization import Alternatives, Arms
from ehrpower.design.randomization.counts import are_equal, even_deck, extreme_counts

# Up to here, listing them all costs about what drawing a thousand does.
FEW = 10_000
# The ways to order the sets and to cut the deck that are worth following.
MAX_DEALS = 25_000

# Each set's count in each arm.
Table = tuple[tuple[int, ...], ...]


def arrangements(table: Sequence[Sequence[int]]) -> int:
    return prod(prod(map(comb, accumulate(counts), counts)) for counts in table)


@lru_cache(maxsize=8)
def arranged(table: Table) -> Arms:
    """Every allocation that has these counts."""
    arms = np.zeros((1, 0), np.int8)
    for counts in table:
        own = _orderings(counts)
        arms = np.hstack([np.repeat(arms, len(own), axis=0), np.tile(own, (len(arms), 1))])
    return arms


@lru_cache(maxsize=64)
def all_dealt(sizes: tuple[int, ...], shares: tuple[int, ...]) -> Alternatives | None:
    """All that dealing from the `even_deck` can give, or None if they are not few."""
    if arrangements([extreme_counts(size, shares, evenest=False) for size in sizes]) > FEW:
        return None
    chances = _chances(sizes, shares)
    counts = [arrangements(table) for table in chances]
    if not 0 < sum(counts) <= FEW:
        return None
    scale = lcm(*(chance.denominator for chance in chances.values()))
    weights = np.repeat([float(chance * scale) for chance in chances.values()], counts)
    return Alternatives(np.concatenate([arranged(table) for table in chances]), weights)


def least_p(sizes: tuple[int, ...], shares: tuple[int, ...]) -> float:
    """The least chance of an allocation. Of two arms, swapping them gives as extreme a one."""
    if even_deck(shares) is None:
        return 1 / arrangements([extreme_counts(size, shares, evenest=True) for size in sizes])
    chances = _chances(sizes, shares)
    if len(shares) == 2:
        chances = {
            table: chance + chances.get(tuple(counts[::-1] for counts in table), 0)
            for table, chance in chances.items()
        }
    return float(min(chances.values(), default=0))


def _chances(sizes: tuple[int, ...], shares: tuple[int, ...]) -> dict[Table, Fraction]:
    """For each table, the chance of any one allocation with it. Empty if the deals are too many."""
    deck, arms, whole = even_deck(shares), len(shares), sum(shares)
    assert deck is not None
    rounds, rests = np.divmod(sizes, whole)
    short = np.flatnonzero(rests)
    cuts = factorial(arms) if are_equal(shares) else whole
    if cuts * factorial(len(short)) > MAX_DEALS:
        return {}
    # How many of each arm come before each place in two rounds of the deck.
    before = np.cumsum(np.eye(arms, dtype=int)[np.concatenate([[0], deck, deck])], axis=0)
    orders = np.array(list(permutations(range(len(short)))), int)
    ends = np.take_along_axis(np.cumsum(rests[short][orders], axis=1), orders.argsort(), axis=1)
    if are_equal(shares):
        starts = (ends - rests[short]) % whole
        extras = before[starts + rests[short]] - before[starts]
        extras = np.concatenate([extras[..., own] for own in permutations(range(arms))])
    else:
        starts = np.concatenate([(ends - rests[short] + cut) % whole for cut in range(whole)])
        extras = before[starts + rests[short]] - before[starts]
    chances = {}
    for extra, deals in zip(*np.unique(extras, axis=0, return_counts=True), strict=True):
        counts = np.outer(rounds, shares)
        counts[short] += extra
        table = tuple(map(tuple, counts.tolist()))
        chances[table] = Fraction(int(deals), len(extras) * arrangements(table))
    return chances


def _orderings(counts: tuple[int, ...]) -> Arms:
    """Of one set. With two arms of one size, the last is the first swapped, and so on inwards."""
    orderings = np.zeros((1, counts[0]), np.int8)
    for arm, count in enumerate(counts[1:], 1):
        size = orderings.shape[1] + count
        places = np.array(list(combinations(range(size), count)), np.intp)
        is_free = np.ones((len(places), size), bool)
        np.put_along_axis(is_free, places, False, axis=1)
        grown = np.full((len(orderings), len(places), size), arm, np.int8)
        grown[:, is_free] = np.tile(orderings, len(places))
        orderings = grown.reshape(len(orderings) * len(places), size)
    return orderings
