"""Tells clusters whose events are missing from clusters whose rates are merely low.

Two accounts of the counts are weighed. In one, the clusters' true rates vary about a typical rate,
by an unknown amount. In the other, so do those of most clusters, but the rest report none or nearly
none of their events. The spread is estimated within each account, so broken clusters cannot widen
it and hide each other. The Bayes factor allows for the number of clusters, and its limit, `ODDS`,
was set by simulation, to be passed by under 1 in 1,000 extracts with no broken cluster.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from ehrpower.arrays import Floats

Flags = NDArray[np.bool_]

ODDS = 10
# A broken cluster has under this share of the typical rate.
SHORTFALL = 1 / 6
# A cluster is named if its chance of being broken is this share of the likeliest one's.
LIKELY = 0.9
# A larger count is scaled down to this, so that the grid is fine enough for its likelihood.
PRECISE = 100
# Logs of a cluster's rate, and of the typical rate, over the pooled one.
_RATES, _TYPICAL = np.arange(-16, 6, 0.1), np.arange(-2, 3, 0.1)
# Prior weights: of the SD of the clusters' log rates, and of the share of them that are broken.
_SPREADS = {0.1: 15, 0.2: 18, 0.3: 18, 0.4: 15, 0.5: 12, 0.65: 10, 0.85: 6, 1.2: 3, 1.7: 2, 2.5: 1}
_SHARES = {0.002: 15, 0.02: 30, 0.1: 25, 0.3: 20, 0.6: 10}


def scarce(observed: Floats, expected: Floats, tests: int = 1) -> Flags:
    """Which clusters have far too few events. `expected` is at the pooled rates, and `tests` is the
    number of such questions that the study asks."""
    found = np.zeros(len(observed), bool)
    judged = expected > 0
    if judged.sum() < 3 or not ((observed <= expected / 2) & (expected >= 2)).any():
        return found
    scale = PRECISE / np.maximum(observed[judged], PRECISE)
    pairs = [np.round(observed[judged] * scale, 1), np.round(np.log(expected[judged] * scale) * 25)]
    (events, steps), kind, copies = np.unique(
        pairs, axis=1, return_inverse=True, return_counts=True
    )

    logs = np.outer(events, _RATES) - np.outer(np.exp(steps / 25), np.exp(_RATES))
    likelihoods = np.exp(logs - logs.max(axis=1, keepdims=True))
    sound, broken, weights = _priors()
    if_sound, if_broken = likelihoods @ sound + 1e-300, likelihoods @ broken

    shares = np.array(list(_SHARES))[:, np.newaxis, np.newaxis]
    mixed = (1 - shares) * if_sound + shares * if_broken
    for_none = copies @ np.log(if_sound) + weights
    for_some = copies @ np.log(mixed) + weights + _log_shares(_SHARES)[:, np.newaxis]
    evidence = np.logaddexp.reduce(for_some, axis=None)
    if evidence - np.logaddexp.reduce(for_none) > np.log(ODDS * tests):
        chances = np.einsum("skh,sh->k", shares * if_broken / mixed, np.exp(for_some - evidence))
        found[judged] = chances[kind.ravel()] > max(LIKELY * chances.max(), 0.5)
    return found


@cache
def _priors() -> tuple[Floats, Floats, Floats]:
    """Distributions over `_RATES` of a sound and of a broken cluster, with a column for each
    typical rate, spread and shape, and those columns' log weights."""
    gap = _RATES[:, np.newaxis] - _TYPICAL
    # A gamma has more very low rates than a log-normal, and the counts choose between them.
    shapes = [
        own for sd in _SPREADS for own in (-((gap / sd) ** 2) / 2, (gap - np.expm1(gap)) / sd**2)
    ]
    sound = np.exp(np.maximum(np.hstack(shapes), -200))
    broken = np.where(gap < np.log(SHORTFALL**2 / 2), 0.1, gap < np.log(SHORTFALL))
    broken[0] = broken.sum(axis=0)  # Half of them report nothing at all.
    weights = np.repeat(_log_shares(_SPREADS), 2 * len(_TYPICAL))
    return sound / sound.sum(axis=0), np.tile(broken / broken.sum(axis=0), len(shapes)), weights


def _log_shares(weights: dict[float, int]) -> Floats:
    return np.asarray(np.log(list(weights.values())) - np.log(sum(weights.values())))
