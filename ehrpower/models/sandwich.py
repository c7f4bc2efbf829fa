"""The cluster-robust variance of a marginal model's last coefficient."""

import numpy as np

from ehrpower.arrays import Floats
from ehrpower.models.compiled import compiled
from ehrpower.models.limits import ZERO_SANDWICH
from ehrpower.models.linalg import dot, solve_cholesky
from ehrpower.models.status import NO_VARIATION, OK


@compiled
def sandwich_fit(
    estimate: float, factor: Floats, scores: Floats, scale: float
) -> tuple[float, float, float, int]:
    """The estimate, its standard error, NaN for a cluster variance, and a status.

    `factor` is `cholesky` of the information, `scores` has a row for each cluster, and `scale` is
    the residual variance that the model itself would use.
    """
    row = np.zeros(len(factor))
    row[-1] = 1.0
    solve_cholesky(factor, row)
    variance = 0.0
    for k in range(len(scores)):
        variance += dot(row, scores[k]) ** 2
    if not variance > ZERO_SANDWICH * scale * row[-1]:
        return np.nan, np.nan, np.nan, NO_VARIATION
    return estimate, np.sqrt(variance), np.nan, OK
