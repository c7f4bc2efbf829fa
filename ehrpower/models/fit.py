"""What all fitters share: how a fit ends, when it stops, and how its columns are scaled.

This module does not import Numba, which is slow to load.
"""

import numpy as np

from ehrpower.arrays import Floats

# Compiled code returns the numbers; results store the names.
OK, NO_EVENTS, INFINITE, NOT_CONVERGED, NO_VARIATION, ERROR = range(6)

STATUS_NAMES = (
    "ok",
    "no events",
    "infinite coefficient",
    "no convergence",
    "no variation",
    "error",
)


# An infinite coefficient takes about 25 iterations to show itself, and a finite one about 6.
MAX_ITERATIONS = 200
# On Newton's decrement, which is the squared step in standard errors.
STEP_TOLERANCE = 1e-10
# On a column of unit range, a finite coefficient's standard error is near 1 with a single event,
# while that of an infinite one has grown to about STEP_TOLERANCE ** -0.5 by the end.
INFINITE_STD_ERROR = 1e3
# The variance that stands for zero, times the events per cluster: too small to move an estimate,
# yet large enough to divide by.
ZERO_VARIANCE = 1e-7
# A column with less than this share of its information left, given the earlier ones, is aliased,
# and a sum of squares this small beside its terms is zero. Rounding leaves about 1e-15.
ALIASED = 1e-11
# A sandwich variance this small beside the model's is zero, to the precision of the coefficients.
ZERO_SANDWICH = 1e-8
# Keeps e to the linear predictor, and its square, finite.
MAX_PREDICTOR = 200.0


def standardized(x: Floats) -> Floats:
    """Columns centred and of unit range, so that their units cannot cost precision."""
    spread = np.ptp(x, axis=0)
    return np.ascontiguousarray((x - np.median(x, axis=0)) / np.where(spread > 0, spread, 1))
