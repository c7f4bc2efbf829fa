"""Prepares the columns of a model matrix."""

import numpy as np

from ehrpower.arrays import Floats


def standardized(x: Floats) -> Floats:
    """Columns centred and of unit range, so that their units cannot cost precision."""
    spread = np.ptp(x, axis=0)
    return np.ascontiguousarray((x - np.median(x, axis=0)) / np.where(spread > 0, spread, 1))
