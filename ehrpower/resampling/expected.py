"""What the covariates alone would make of each record's outcome."""

import numpy as np

from ehrpower.arrays import Floats, Ints
from ehrpower.models.fit import standardized

# Newton's method takes a handful, unless a level is on its way to a rate of 0 or 1.
STEPS, TOLERANCE = 25, 1e-8
# The log rate or log odds of such a level stays within this.
GREATEST_LINK = 20


def expected_rates(
    covariates: Floats, profile: Ints, totals: Floats, sizes: Floats, outcome_type: str
) -> Floats:
    """For each cell, from a linear, logistic or Poisson regression that ignores the clusters."""
    from scipy.special import expit, logit

    pooled = totals.sum() / sizes.sum()
    is_binary, is_linear = outcome_type == "binary", outcome_type == "continuous"
    if not covariates.size or (not is_linear and pooled in (0, is_binary)):
        return np.full(len(profile), pooled)
    x = np.insert(standardized(covariates), 0, 1.0, axis=1)
    y, size = (np.bincount(profile, own, len(x)) for own in (totals, sizes))
    link = np.full(len(x), pooled if is_linear else logit(pooled) if is_binary else np.log(pooled))
    for _ in range(STEPS):
        rate = link if is_linear else expit(link) if is_binary else np.exp(link)
        weight = size if is_linear else size * rate * (1 - rate * is_binary)
        step = x @ np.linalg.lstsq((x.T * weight) @ x, x.T @ (y - size * rate), rcond=1e-10)[0]
        if (longest := np.abs(step).max()) < TOLERANCE * (1 + is_linear * np.abs(link).max()):
            break
        if is_linear:
            link = link + step
        else:  # A full step from far away can overshoot.
            link = np.clip(link + step * min(2 / longest, 1), -GREATEST_LINK, GREATEST_LINK)
    return np.asarray(rate[profile])
