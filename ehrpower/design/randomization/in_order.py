"""No chance at all, for the two samples, which come as their arms."""

import numpy as np

from ehrpower.arrays import Ints
from ehrpower.design.allocation import Allocation, Known, Randomization


def _allocate(known: Known) -> Allocation:
    arms: Ints = np.indices(known.uniforms(1).shape[1:], np.int32)[1]
    return Allocation(arms)


IN_ORDER = Randomization(_allocate)
