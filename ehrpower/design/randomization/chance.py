"""Stretches one of a replicate's random numbers into as many as a scheme needs."""

import numpy as np
from numpy.typing import NDArray

from ehrpower.arrays import Floats


def seeds_of(uniforms: Floats) -> list[int]:
    """The 53 bits of each."""
    return [int(own * 2**53) for own in uniforms]


def uniforms_from(seed: int, count: int) -> Floats:
    """NumPy promises that a bit generator's stream stays as it is, unlike its distributions'."""
    return _uniforms(np.random.PCG64(seed).random_raw(count))


def uniforms_where(seed: int, is_wanted: NDArray[np.bool_]) -> Floats:
    """Those that are wanted, of as many as there are places in `is_wanted`."""
    return _uniforms(np.random.PCG64(seed).random_raw(is_wanted.size)[is_wanted.ravel()])


def _uniforms(bits: NDArray[np.uint64]) -> Floats:
    bits >>= np.uint64(11)
    return np.multiply(bits.view(np.int64), 2.0**-53, dtype=np.float64)
