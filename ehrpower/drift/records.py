"""An outcome's records in the form that drift is measured from."""

from typing import NamedTuple

import numpy as np

from ehrpower.arrays import Floats, Ints
from ehrpower.extract.cells import Cells
from ehrpower.outcomes.family import Family

# Merging an ordinal outcome's levels keeps its odds ratios, and nearly all that it says of them.
MOST_LEVELS = 8


class Records(NamedTuple):
    """Arrays are by cell, but for `times`."""

    times: Ints
    """Of the bins that have records."""
    clusters: int
    place: Ints
    """The index in a flattened array of (clusters, times)."""
    profile: Ints
    records: Floats
    """0 for a cell that is left out."""
    y: Floats
    """For odds, a score from 0 to 1. For a mean, the difference from one of the records."""
    exposure: Floats

    @property
    def shape(self) -> tuple[int, int]:
        return self.clusters, len(self.times)

    def sums(self, values: Floats | float) -> Floats:
        """Over the records of each cluster-bin."""
        sums = np.bincount(self.place, self.records * values, self.clusters * len(self.times))
        return sums.astype(float).reshape(self.shape)


def records_of(cells: Cells, bin_of: Ints, outcome: int, family: Family) -> Records | None:
    """None if no record is left, or if none differs from another."""
    cluster, stratum, profile, counts = (
        column.to_numpy() for column in cells.table["cluster", "stratum", "profile", "records"]
    )
    values = cells.outcomes.filter(outcome=outcome)
    y, exposure = (values[key].to_numpy().astype(float) for key in ("y", "exposure"))
    bins = np.asarray(bin_of)[stratum]
    records = np.where(bins >= 0, counts, 0).astype(float)
    if not (kept := y[records > 0]).size:
        return None
    y = np.where(records > 0, y, kept[0])
    if family.regression.is_of_odds or family.link.is_additive:
        if not np.ptp(kept):
            return None
        y = _scores(y, records) if family.regression.is_of_odds else y - kept[0]
    elif not kept.any():
        return None
    times = np.unique(bins[records > 0])
    place = cluster * len(times) + np.minimum(np.searchsorted(times, bins), len(times) - 1)
    return Records(times, cells.clusters, place, profile, records, y, exposure)


def _scores(y: Floats, records: Floats) -> Floats:
    """Mid-ranks, which are the proportional-odds model's own scores."""

    def mid_ranks(values: Floats) -> Floats:
        level = np.unique(values, return_inverse=True)[1]
        shares = np.bincount(level, records) / records.sum()
        return np.asarray((np.cumsum(shares) - shares / 2)[level])

    ranks = mid_ranks(y)
    if len(np.unique(ranks)) > MOST_LEVELS:
        ranks = mid_ranks(np.floor(ranks * MOST_LEVELS))
    return np.asarray((ranks - ranks.min()) / np.ptp(ranks))


def ratio(top: Floats, bottom: Floats) -> Floats:
    """0 where there is nothing to divide by."""
    return np.asarray(np.divide(top, bottom, out=np.zeros(np.shape(top)), where=bottom > 0))
