"""`stratified`: each arm's share within each level of cluster-level columns, and overall."""

import numpy as np

from ehrpower.arrays import Ints
from ehrpower.design.allocation import Allocation, Known, Randomization, Scheme
from ehrpower.design.randomization.enumeration import least_p
from ehrpower.design.randomization.sets import MORE_THAN_SETS, within_sets


def _allocate(known: Known) -> Allocation:
    return within_sets(known.levels(), known.scheme.shares, known.uniforms(1)[0, :, 0])


def _least_p(scheme: Scheme, levels: Ints) -> float:
    _, sizes = np.unique(levels, return_counts=True)
    return least_p(tuple(sizes.tolist()), scheme.shares)


STRATIFIED = Randomization(_allocate, least_p=_least_p, widening=MORE_THAN_SETS)
