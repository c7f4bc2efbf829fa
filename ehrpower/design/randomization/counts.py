"""How many of a set's clusters go to each arm, where its share of them is no whole number."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from ehrpower.arrays import Ints
from ehrpower.design.randomization import Arms
from ehrpower.design.randomization.chance import uniforms_from


def are_equal(shares: tuple[int, ...]) -> bool:
    return max(shares) == 1


def even_deck(shares: tuple[int, ...]) -> Arms | None:
    """A cycle of arms of which every stretch gives each arm its share, to within one.

    Sets that are dealt from it in turn are balanced, and so is their total. With three or more
    unequal shares, there is in general no such cycle.
    """
    if are_equal(shares):
        return np.arange(len(shares), dtype=np.int8)
    if len(shares) == 2:
        return np.diff(np.arange(sum(shares) + 1) * shares[1] // sum(shares)).astype(np.int8)
    return None


def extreme_counts(size: int, shares: tuple[int, ...], evenest: bool) -> list[int]:
    """Of the ways to round one set's exact shares, the most even or the least."""
    counts = [size * share // sum(shares) for share in shares]
    inexact = [arm for arm, share in enumerate(shares) if size * share % sum(shares)]
    for arm in sorted(inexact, key=counts.__getitem__, reverse=not evenest)[: size - sum(counts)]:
        counts[arm] += 1
    return counts


def rounded_counts(sizes: Sequence[int], shares: tuple[int, ...], seed: int) -> Ints:
    """(sets, arms). Each count, and each arm's total, is its exact value rounded up or down, and
    is exact on average. This is controlled rounding, for any shares.

    Counts are held in units of 1 / sum(shares), and a further set makes every arm's total whole.
    The inexact counts then lie on cycles, round which they rise and fall in turn by one amount.
    """
    whole, sets = sum(shares), len(sizes) + 1
    table = np.outer([*sizes, -sum(sizes) % whole], shares)
    inexact = np.argwhere(table % whole)
    order, coins = uniforms_from(seed, 2 * len(inexact)).reshape(2, -1)
    # The graph's nodes are the sets, and then the arms. A dict keeps the random order.
    links: dict[int, dict[int, None]] = defaultdict(dict)
    for row, arm in inexact[order.argsort()].tolist():
        links[row][sets + arm] = links[sets + arm][row] = None
    units = table.tolist()
    for coin, cycle in zip(coins.tolist(), _cycles(links), strict=False):
        cells = [(min(link), max(link) - sets, (-1) ** at) for at, link in enumerate(cycle)]
        up = min(-sign * units[row][arm] % whole for row, arm, sign in cells)
        down = min(sign * units[row][arm] % whole for row, arm, sign in cells)
        move = up if coin * (up + down) < down else -down
        for row, arm, sign in cells:
            units[row][arm] += sign * move
            if units[row][arm] % whole == 0:
                del links[row][sets + arm], links[sets + arm][row]
    counts: Ints = np.floor_divide(units[:-1], whole).astype(np.int32)
    return counts


def _cycles(links: dict[int, dict[int, None]]) -> Iterator[list[tuple[int, int]]]:
    """Cycles, as their links, until the caller has taken every link away. No node has just one."""
    for first in links:
        while links[first]:
            path = [first, next(iter(links[first]))]
            while path[-1] not in path[:-1]:
                path.append(next(node for node in links[path[-1]] if node != path[-2]))
            path = path[path.index(path[-1]) :]
            yield list(pairwise(path))
