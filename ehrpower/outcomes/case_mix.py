"""The rates that records' covariates would lead one to expect, whatever their cluster."""

import numpy as np

from ehrpower.arrays import Floats, Ints
from ehrpower.models.fit import standardized
from ehrpower.outcomes.links import Link

# Newton's method takes a handful, unless a level is on its way to a rate of 0 or 1.
STEPS, TOLERANCE = 25, 1e-8
# The log rate or log odds of such a level stays within this.
GREATEST_PREDICTOR = 20


def expected_rates(
    covariates: Floats, profile: Ints, totals: Floats, sizes: Floats, link: Link
) -> Floats:
    """What the covariates alone make of each cell's rate, by a regression without the clusters."""
    pooled, is_linear = totals.sum() / sizes.sum(), link.is_additive
    if not covariates.size or np.isinf(link.of(pooled)):
        return np.full(len(profile), pooled)
    x = np.insert(standardized(covariates), 0, 1.0, axis=1)
    y, size = (np.bincount(profile, own, len(x)) for own in (totals, sizes))
    predictor = np.full(len(x), link.of(pooled))
    for _ in range(STEPS):
        rate = link.inverse(predictor)
        information = (x.T * (size * link.slope(rate))) @ x
        step = x @ np.linalg.lstsq(information, x.T @ (y - size * rate), rcond=1e-10)[0]
        if (longest := np.abs(step).max()) < TOLERANCE * (1 + is_linear * np.abs(predictor).max()):
            break
        if is_linear:
            predictor = predictor + step
        else:  # A full step from far away can overshoot.
            predictor = predictor + step * min(2 / longest, 1)
            predictor = np.clip(predictor, -GREATEST_PREDICTOR, GREATEST_PREDICTOR)
    return np.asarray(rate[profile])
