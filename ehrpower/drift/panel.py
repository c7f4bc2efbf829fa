"""An outcome's totals by cluster and bin of time, which are all that the fit of drift sees."""

from typing import NamedTuple

import numpy as np

from ehrpower.arrays import Floats
from ehrpower.drift.cumulants import Cumulant, Odds
from ehrpower.drift.expectation import expectation_of
from ehrpower.drift.noise import noise_of
from ehrpower.drift.records import Records, ratio
from ehrpower.extract.cells import Cells
from ehrpower.outcomes.family import Family

# Records that never differ would otherwise have infinite weight.
LEAST_DISPERSION = 1e-6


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
    is_scale_free: bool
    """Whether white drift would then not even widen the records' spread, as with lone 0s and 1s."""


def panel_of(own: Records, cells: Cells, family: Family) -> Panel | None:
    """None unless some clusters can be compared, and followed from one bin to another."""
    expected = expectation_of(own, cells.covariates, family)
    totals, sizes, cumulant = own.sums(own.y), own.sums(expected.size), expected.cumulant
    means, slopes = ratio(own.sums(expected.size * expected.mean), sizes), np.ones(own.shape)

    # A bin's common effect explains all of a lone cluster, and of a bin with no event.
    is_used = np.count_nonzero(sizes, axis=0) > 1
    if cumulant:
        rates = ratio(totals.sum(0), sizes.sum(0))
        is_used &= (rates > 0) & (rates < cumulant.greatest)
        means = cumulant.level_of(means)
        slopes = cumulant.mean_and_slope(means)[1]
    followed = np.count_nonzero(sizes[:, is_used], axis=1)
    if np.count_nonzero(followed > 1) < 2:
        return None
    used = np.ix_(followed > 0, is_used)

    noise = noise_of(own, expected, slopes, family, cells.patients)
    totals, sizes, dispersion, unit = totals[used], sizes[used], noise.dispersion[followed > 0], 1.0
    offsets = (means - expected.attenuation * expected.effects)[used] * (sizes > 0)
    if not cumulant:
        totals = totals - sizes * offsets
        totals -= sizes * totals.sum(0) / sizes.sum(0)
        unit = float(np.sqrt(np.mean(ratio(totals, sizes)[sizes > 0] ** 2) + dispersion.mean()))
        if not unit > 1e-9 * np.abs(own.y).max():
            return None
        totals, dispersion, offsets = totals / unit, dispersion / unit**2, np.zeros_like(offsets)
    weights = 1 / np.maximum(dispersion, LEAST_DISPERSION)[:, np.newaxis]
    seen = own.times[is_used].astype(float), totals * weights, sizes * weights, offsets
    is_scale_free = noise.is_least and (family.is_indicator or isinstance(cumulant, Odds))
    return Panel(*seen, cumulant, unit, noise.doubt, noise.is_least, is_scale_free)
