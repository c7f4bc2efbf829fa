"""The shortened machine code, against the same functions as plain Python."""

import sys
from typing import NamedTuple

import numpy as np
import pytest

from ehrpower.models.compiled import compiled


class Nest(NamedTuple):
    count: int
    pair: tuple


def move(target, source, places):
    for at in range(len(places)):
        i, j, k = places[at, 0], places[at, 1], places[at, -1]
        target[k, j, i] += source[i, j, k] + source[np.uint8(1), -1, 0] + source[i][j][k]


def second_of(nest):
    other = Nest(nest.count + 1, (nest.pair[1], nest.pair[0].copy()))
    return other.pair[0], other.pair[1].sum()


compiled_move, compiled_second_of = compiled(move), compiled(second_of)


@pytest.mark.parametrize("arranged", [np.ascontiguousarray, np.asfortranarray])
def test_elements_are_read_and_written_where_numpy_has_them(arranged):
    random, shape = np.random.default_rng(19), np.array([2, 3, 5])
    source = arranged(random.integers(-100, 100, shape, np.int32))
    places = random.integers(-shape, shape, (200, 3), np.int32)
    ours, plain = np.zeros((2, *shape[::-1]))
    compiled_move(ours, source, places)
    move(plain, source, places)
    assert plain.all() and (ours == plain).all()


def test_arrays_in_nested_tuples_are_neither_leaked_nor_freed_early():
    first, second = np.ones(3), np.arange(4.0)
    compiled_second_of(Nest(0, (first, second)))
    before = sys.getrefcount(first), sys.getrefcount(second)
    for _ in range(5):
        assert compiled_second_of(Nest(0, (first, second)))[1] == 3
    assert (sys.getrefcount(first), sys.getrefcount(second)) == before
    assert compiled_second_of(Nest(0, (first, second)))[0].tolist() == [0, 1, 2, 3]
