"""The pairing of least total cost among all of n points, by Edmonds' blossom method.

Each point v has a price y(v), and the *slack* of two points is their cost less their prices. A
*blossom* is an odd ring of nodes that acts as one node, and whose points' prices may rise together.
No slack between two nodes is ever below 0, and paired nodes have none, which proves the result
optimal. Costs are whole numbers, so this is exact.

One unpaired point at a time grows a tree of edges without slack. As a clock runs, the prices of its
*outer* nodes rise, and those of the *inner* ones between them fall, until the next event:

    an outer node meets an unpaired one     the pairs along the path shift, and the tree is done
    an outer node meets a pair              the pair joins the tree
    two outer nodes meet                    the ring that they close becomes a blossom
    an inner blossom's own price is 0       it opens

An event costs a few passes over n numbers. Where costs are distances nearly all trees stay small,
so the time grows about as n^2.
"""

from typing import cast

import numpy as np
from numpy.typing import NDArray

from ehrpower.models.compiled import compiled

Longs = NDArray[np.int64]

# The state is one array, with a column for each node (the points, then blossoms), and these rows.
_PRICE = 0  # At time 0. A point's includes those of the blossoms around it.
_SIDE = 1  # The rate at which that price changes.
_TOP = 2  # The outermost node that holds a point.
_REACH = 3  # At most a point's least cost less price among the outer points of other nodes.
_FIRST, _LAST, _AFTER = 4, 5, 6  # A node's points, as a linked list. An unused blossom has none.
_NEXT, _PARENT = 7, 8  # The next node in the ring of a blossom, and that blossom.
_UNSEEN = 9  # The outer points whose costs are yet to be read, linked from the last column.
_MARK, _SCRATCH = 10, 11
# An edge takes two rows: the node's own point, and then the other. These are the edges to its mate,
# from an inner node towards the root, and to the next node in its ring.
_MATE, _ENTRY, _RING = cast(list[int], np.array([12, 14, 16], np.int64))
_ROWS = 18

# For a plain int, Numba would compile a function once for each value that it is called with.
_OUTER, _FREE, _INNER = cast(list[int], np.array([1, 0, -1], np.int64))
_NONE, _START, _NEVER = cast(list[int], np.array([-1, 0, 2**60], np.int64))
_ABOVE_ALL = 2**55


def best_mates(costs: Longs) -> Longs:
    """Each point's mate. With an odd count, the one whose absence leaves the least total gets n.

    `costs` is symmetric, with even numbers from 0 to 2^54. Its diagonal is overwritten.
    """
    n = len(costs)
    if n % 2:  # One more point, which any other can have at the same cost.
        costs = np.pad(costs, (0, 1), constant_values=_ABOVE_ALL)
    np.fill_diagonal(costs, _ABOVE_ALL)
    state, points = np.full((_ROWS, 2 * len(costs)), _NONE), np.arange(len(costs))
    state[[_PRICE, _SIDE, _MARK]] = 0
    state[[_TOP, _FIRST, _LAST], : len(costs)] = points
    state[_PRICE, points] = prices = costs.min(axis=1) // 2
    # Left to the end, a remote point would draw all the others into its tree.
    _pair_all(costs, state, np.argsort(-prices, kind="stable"))
    mates: Longs = state[_MATE + 1, :n].copy()
    return mates


@compiled
def _pair_all(costs: Longs, state: Longs, roots: Longs) -> None:
    for root in roots:
        if state[_MATE, state[_TOP, root]] == _NONE:
            _grow(costs, state, root)
    for point in roots:
        while state[_TOP, point] != point:
            _open(state, state[_TOP, point], _START)


@compiled
def _grow(costs: Longs, state: Longs, root: int) -> None:
    """Pairs the root."""
    n, top, side = len(costs), state[_TOP], state[_SIDE]
    now = _START
    for point in range(n):
        state[_REACH, point] = _NEVER
    _turn(state, root, _OUTER, now)
    while True:
        while state[_UNSEEN, -1] != _NONE:
            source = state[_UNSEEN, -1]
            state[_UNSEEN, -1] = state[_UNSEEN, source]
            _spread_reach(costs, state, source)
        time, at = _next_event(state)
        if at >= n:
            now = time
            _open_inner(state, at, now)
            continue
        reach, node = state[_REACH, at], top[at]
        source = _renew_reach(costs, state, at)
        if state[_REACH, at] > reach:  # It was to a point that is now in the same blossom.
            continue
        now = time
        if side[at] == _OUTER:
            _close_ring(state, source, at, now)
        elif state[_MATE, node] != _NONE:
            _set_edge(state, _ENTRY, at, source)
            _turn(state, node, _INNER, now)
            _turn(state, top[state[_MATE + 1, node]], _OUTER, now)
        else:
            break
    while True:  # The pairs shift, from here back to the root.
        inner = state[_MATE + 1, top[source]]
        _pair(state, source, at)
        if inner == _NONE:
            break
        at, source = state[_ENTRY, top[inner]], state[_ENTRY + 1, top[inner]]
    for node in range(2 * n):
        state[_PRICE, node] += side[node] * now
        side[node] = _FREE


@compiled
def _next_event(state: Longs) -> tuple[int, int]:
    """Its time, and the point that an outer one meets or the blossom that opens."""
    n, soonest = state.shape[1] // 2, _NEVER
    price, side, reach, times = state[_PRICE], state[_SIDE], state[_REACH], state[_SCRATCH]
    for point in range(n):
        # Two outer points close their gap twice as fast. It is even, as the costs are.
        gap = reach[point] - price[point]
        time = _NEVER if side[point] == _INNER else gap >> 1 if side[point] == _OUTER else gap
        times[point], soonest = time, min(soonest, time)
    price, side, later = price[n:], side[n:], times[n:]
    for blossom in range(n // 2):
        own = price[blossom]
        time = own if side[blossom] == _INNER else _NEVER
        later[blossom], soonest = time, min(soonest, time)
    return soonest, _place_of(times, soonest)


@compiled
def _spread_reach(costs: Longs, state: Longs, outer: int) -> None:
    row, top, reach = costs[outer], state[_TOP], state[_REACH]
    price, own = state[_PRICE, outer], top[outer]
    for point in range(len(row)):
        through = row[point] - price
        reach[point] = min(reach[point], _NEVER if top[point] == own else through)


@compiled
def _renew_reach(costs: Longs, state: Longs, point: int) -> int:
    """Makes it exact, and returns the outer point that it is to."""
    row, price, side, top = costs[point], state[_PRICE], state[_SIDE], state[_TOP]
    reaches, least, own = state[_SCRATCH], _NEVER, top[point]
    for other in range(len(row)):
        reach = row[other] - price[other]
        reach = reach if (side[other] == _OUTER) & (top[other] != own) else _NEVER
        reaches[other], least = reach, min(least, reach)
    state[_REACH, point] = least
    return _place_of(reaches, least)


@compiled
def _place_of(values: Longs, wanted: int) -> int:
    """A minimum and then this are faster than one loop for both, which is not vectorized."""
    for place in range(len(values)):
        if values[place] == wanted:
            return place
    return _NONE


@compiled
def _close_ring(state: Longs, left: int, right: int, now: int) -> None:
    """Makes a blossom of the edge between two outer points, and their paths to a common base."""
    top, blossom = state[_TOP], state.shape[1] // 2
    while state[_FIRST, blossom] != _NONE:
        blossom += 1
    node = top[left]
    while node != _NONE:
        state[_MARK, node] = 1
        node = _above(state, node)
    base = top[right]
    while not state[_MARK, base]:
        edge, above = _MATE if state[_SIDE, base] == _OUTER else _ENTRY, _above(state, base)
        _link(state, state[edge, base], state[edge + 1, base])
        base = above
    _link(state, left, right)
    node, is_below = top[left], True
    while node != _NONE:
        state[_MARK, node], is_below = 0, is_below and node != base
        if is_below:
            edge = _MATE if state[_SIDE, node] == _OUTER else _ENTRY
            _link(state, state[edge + 1, node], state[edge, node])
        node = _above(state, node)
    node = base
    while state[_PARENT, node] != blossom:
        state[_PARENT, node], state[_LAST, blossom] = blossom, state[_LAST, node]
        state[_AFTER, state[_LAST, node]] = state[_FIRST, state[_NEXT, node]]
        if node != state[_FIRST, node]:  # A blossom's own price stands still inside another.
            _set_side(state, node, _FREE, now)
        node = state[_NEXT, node]
    state[_FIRST, blossom], state[_PRICE, blossom] = state[_FIRST, base], 0
    state[_MATE, blossom], state[_MATE + 1, blossom] = state[_MATE, base], state[_MATE + 1, base]
    _turn(state, blossom, _OUTER, now)


@compiled
def _open(state: Longs, blossom: int, now: int) -> None:
    """The node that holds its paired point takes over that pair, and the rest pair off."""
    base = state[_MATE, blossom]
    while state[_PARENT, base] != blossom:
        base = state[_PARENT, base]
    node = base
    while state[_PARENT, node] == blossom:
        state[_PARENT, node] = _NONE
        _turn(state, node, _FREE, now)
        node = state[_NEXT, node]
    state[_MATE, base], state[_MATE + 1, base] = state[_MATE, blossom], state[_MATE + 1, blossom]
    node = state[_NEXT, base]
    while node != base:
        _pair(state, state[_RING, node], state[_RING + 1, node])
        node = state[_NEXT, state[_NEXT, node]]
    state[_FIRST, blossom], state[_SIDE, blossom] = _NONE, _FREE


@compiled
def _open_inner(state: Longs, blossom: int, now: int) -> None:
    """The tree keeps the even way round the ring, from where it enters to where it leaves."""
    _open(state, blossom, now)
    top = state[_TOP]
    entered, base = top[state[_ENTRY, blossom]], top[state[_MATE, blossom]]
    is_forward = top[state[_MATE + 1, entered]] == state[_NEXT, entered]
    node, end = (entered, base) if is_forward else (base, entered)
    _turn(state, node, _INNER, now)
    while node != end:
        outer = state[_NEXT, node]
        if is_forward:
            _set_edge(state, _ENTRY, state[_RING + 1, outer], state[_RING, outer])
        else:
            _set_edge(state, _ENTRY, state[_RING, node], state[_RING + 1, node])
        node = state[_NEXT, outer]
        _turn(state, outer, _OUTER, now)
        _turn(state, node, _INNER, now)
    _set_edge(state, _ENTRY, state[_ENTRY, blossom], state[_ENTRY + 1, blossom])


@compiled
def _turn(state: Longs, node: int, side: int, now: int) -> None:
    """Makes it an outermost node on that side of the tree."""
    point = state[_FIRST, node]
    while True:
        state[_TOP, point] = node
        if side == _OUTER and state[_SIDE, point] != _OUTER:
            state[_UNSEEN, point], state[_UNSEEN, -1] = state[_UNSEEN, -1], point
        _set_side(state, point, side, now)
        if point == state[_LAST, node]:
            break
        point = state[_AFTER, point]
    _set_side(state, node, side, now)


@compiled
def _set_side(state: Longs, node: int, side: int, now: int) -> None:
    state[_PRICE, node] += (state[_SIDE, node] - side) * now
    state[_SIDE, node] = side


@compiled
def _above(state: Longs, node: int) -> int:
    """The next node towards the root, which has none."""
    point = state[(_MATE if state[_SIDE, node] == _OUTER else _ENTRY) + 1, node]
    return _NONE if point == _NONE else state[_TOP, point]


@compiled
def _link(state: Longs, own: int, other: int) -> None:
    _set_edge(state, _RING, own, other)
    state[_NEXT, state[_TOP, own]] = state[_TOP, other]


@compiled
def _pair(state: Longs, own: int, other: int) -> None:
    _set_edge(state, _MATE, own, other)
    _set_edge(state, _MATE, other, own)


@compiled
def _set_edge(state: Longs, row: int, own: int, other: int) -> None:
    node = state[_TOP, own]
    state[row, node], state[row + 1, node] = own, other
