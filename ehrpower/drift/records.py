"""An outcome's records in the form that drift is measured from."""

from typing import NamedTuple

import numpy as np

from ehrpower.arrays import Floats, Ints
from ehrpower.extract.cells import Cells
from ehrpower.outcomes.family import Family

# Merging an ordinal outcome's levels keeps its odds ratios, and nearly all that it says of them.
MOST_LEVELS = 8
# Strata that are seen in a smaller share of their cluster's bins would take up its drift.
LEAST_PRESENCE = 0.75


class Records(NamedTuple):
    """Arrays are by cell, but for `times`."""

    times: Ints
    """Of the bins that have records."""
    clusters: int
    place: Ints
    """The index in a flattened array of (clusters, times)."""
    stratum: Ints
    """The study's own, which lasts from bin to bin. It is the cluster where strata are pooled."""
    profile: Ints
    records: Floats
    """0 for a cell that is left out."""
    y: Floats
    """For odds, a score from 0 to 1. For a mean, the difference from one of the records."""
    exposure: Floats

    @property
    def shape(self) -> tuple[int, int]:
        return self.clusters, len(self.times)

    @property
    def cluster_of(self) -> Ints:
        """By stratum."""
        cluster = np.zeros(self.stratum.max() + 1, np.int32)
        cluster[self.stratum] = self.place // len(self.times)
        return cluster

    def sums(self, values: Floats | float) -> Floats:
        """Over the records of each cluster-bin."""
        sums = np.bincount(self.place, self.records * values, self.clusters * len(self.times))
        return sums.astype(float).reshape(self.shape)


def records_of(
    cells: Cells, bin_of: Ints, outcome: int, family: Family, stratum_of: Ints | None
) -> Records | None:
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
    own = Records(times, cells.clusters, place, cluster, profile, records, y, exposure)
    return own if stratum_of is None else _with_strata(own, np.asarray(stratum_of)[stratum])


def _with_strata(own: Records, stratum: Ints) -> Records:
    """In those clusters whose strata run alongside each other, as wards do and years do not."""
    cluster, column = np.divmod(own.place, len(own.times))
    seen = np.unique((stratum.astype(np.int64) * len(own.times) + column)[own.records > 0])
    bins = np.bincount(seen // len(own.times), minlength=stratum.max() + 1)
    presence = ratio(own.sums(bins[stratum].astype(float)).sum(1), own.sums(1).sum(1))
    is_apart = presence > LEAST_PRESENCE * np.count_nonzero(own.sums(1), axis=1)
    keys = np.where(is_apart[cluster], own.clusters + stratum, cluster)
    return own._replace(stratum=np.unique(keys, return_inverse=True)[1].astype(np.int32))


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
