"""An outcome's totals by cluster and bin of time, which are all that the fit of drift sees."""

from typing import NamedTuple

import numpy as np

from ehrpower.arrays import Floats, Ints
from ehrpower.drift.cumulants import Cumulant, Odds, Rate
from ehrpower.drift.noise import Noise, noise_of
from ehrpower.drift.records import Records, ratio, records_of
from ehrpower.extract.cells import Cells
from ehrpower.outcomes.family import Family

# Records that never differ would otherwise have infinite weight.
LEAST_DISPERSION = 1e-6
# Of expected scores, from the ends of their range.
MARGIN = 1e-4
FLAT_PRIOR, THRESHOLD_ROUNDS = 1e8, 8


class Panel(NamedTuple):
    """Arrays are (clusters, bins). Totals and sizes are divided by their dispersion."""

    times: Floats
    """Of the bins."""
    totals: Floats
    sizes: Floats
    """0 where a cluster lacks a bin."""
    offsets: Floats
    """The level that the case mix alone would give."""
    cumulant: Cumulant | None
    """None for a mean, which is taken to be normal."""
    unit: float
    """What a level of 1 is on the link's scale."""
    doubt: float
    """See `Noise`."""
    white_is_noise: bool
    """Whether the bins have too few records to tell the two apart."""


def panel_of(cells: Cells, bin_of: Ints, outcome: int, family: Family) -> Panel | None:
    """None unless some clusters can be compared, and followed from one bin to another."""
    if (own := records_of(cells, bin_of, outcome, family)) is None:
        return None
    times, column = np.unique(own.bin, return_inverse=True)
    shape = cells.clusters, len(times)
    place = np.ravel_multi_index((own.cluster, column), shape).astype(np.int32)
    totals, sizes, expected = (
        np.bincount(place, own.records * values, shape[0] * shape[1]).reshape(shape).astype(float)
        for values in (own.y, own.size, own.size * own.expected)
    )
    cumulant: Cumulant | None = None
    offsets, slopes = np.zeros(shape), np.ones(shape)
    if family.link.is_additive:
        totals = totals - expected
    elif family.regression.is_of_odds:
        cumulant, offsets, slopes = _odds(own, totals, sizes, ratio(expected, sizes))
    else:
        cumulant, sizes = Rate(), expected

    # A bin's common effect explains all of a lone cluster, and of a bin with no event.
    is_used = np.count_nonzero(sizes, axis=0) > 1
    if cumulant:
        rates = ratio(totals.sum(0), sizes.sum(0))
        is_used &= (rates > 0) & (rates < cumulant.greatest)
    followed = np.count_nonzero(sizes[:, is_used], axis=1)
    if np.count_nonzero(followed > 1) < 2:
        return None
    used = np.ix_(followed > 0, is_used)

    noise = noise_of(own, place, slopes, family, cells.patients)
    dispersion, doubt = noise or _least_noise(own, shape[0], cumulant)
    totals, sizes, dispersion, unit = totals[used], sizes[used], dispersion[followed > 0], 1.0
    if not cumulant:
        totals = totals - sizes * totals.sum(0) / sizes.sum(0)
        unit = float(np.sqrt(np.mean(ratio(totals, sizes)[sizes > 0] ** 2) + dispersion.mean()))
        if not unit > 1e-12 * np.abs(own.y).max():
            return None
        totals, dispersion = totals / unit, dispersion / unit**2
    weights = 1 / np.maximum(dispersion, LEAST_DISPERSION)[:, np.newaxis]
    seen = times[is_used].astype(float), totals * weights, sizes * weights, offsets[used]
    return Panel(*seen, cumulant, unit, doubt, noise is None)


def _least_noise(own: Records, clusters: int, cumulant: Cumulant | None) -> Noise:
    """What there must be in lone records: none for a mean, and Poisson noise for a count."""
    dispersion = float(cumulant is not None)
    if isinstance(cumulant, Odds):
        passed = cumulant.chances(np.zeros(()))
        covariance = np.minimum.outer(passed, passed) - np.outer(passed, passed)
        dispersion = cumulant.rises @ covariance @ cumulant.rises
        dispersion /= np.diag(covariance) @ cumulant.rises
    return Noise(np.full(clusters, dispersion), 0.0)


def _odds(
    own: Records, totals: Floats, sizes: Floats, expected: Floats
) -> tuple[Odds, Floats, Floats]:
    """With each cluster-bin's offset, and the slope of its mean score."""
    scores, level = np.unique(own.y, return_inverse=True)
    passing = np.cumsum(np.bincount(level, own.records)[::-1])[::-1][1:]
    odds = Odds(np.log(passing / (sizes.sum() - passing)), np.diff(scores))
    pooled = totals.sum() / sizes.sum()
    expected = np.clip(expected, MARGIN * pooled, 1 - MARGIN * (1 - pooled))
    expected = np.where(sizes > 0, expected, pooled)
    offsets = odds.mode(expected, np.ones_like(sizes), np.zeros_like(sizes), FLAT_PRIOR)
    if len(passing) == 1:
        return odds, offsets, np.ones_like(sizes)

    # Thresholds lie further apart within a cluster than in the pooled records.
    effects = [np.zeros((1, sizes.shape[1])), np.zeros((len(sizes), 1))]
    for _ in range(THRESHOLD_ROUNDS):
        for axis, effect in enumerate(effects):
            mean, slope = odds.mean_and_slope(offsets + effects[0] + effects[1])
            score = (totals - sizes * mean).sum(axis, keepdims=True) - effect / 2
            effect += np.clip(score / ((sizes * slope).sum(axis, keepdims=True) + 1 / 2), -1, 1)
        reached = np.tensordot(sizes, odds.chances(offsets + effects[0] + effects[1]), 2)
        gap = np.log(passing / reached) - np.log((sizes.sum() - passing) / (sizes.sum() - reached))
        odds = Odds(odds.thresholds + gap, odds.rises)
    return odds, offsets, odds.mean_and_slope(offsets + effects[0] + effects[1])[1]
