"""Stretches one of a replicate's random numbers into as many as a scheme needs."""

import numpy as np

from ehrpower.arrays import Floats


def seeds_of(uniforms: Floats) -> list[int]:
    """The 53 bits of each."""
    return [int(own * 2**53) for own in uniforms]


def uniforms_from(seed: int, count: int) -> Floats:
    """NumPy promises that a bit generator's stream stays as it is, unlike its distributions'."""
    return (np.random.PCG64(seed).random_raw(count) >> np.uint64(11)) / 2.0**53
