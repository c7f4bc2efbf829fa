"""The rate, proportion or mean that an effect starts from, in each band of each cluster.

With an even effect it is the cluster's own. An uneven one also needs to know that its strongest
band may be, say, the sickest ward. A band of one cluster is too small to have a rate of its own, so
the rates are those of a model with a term for each cluster and one for each band.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
import polars as pl

from ehrpower.arrays import Floats
from ehrpower.extract.cells import Cells
from ehrpower.outcomes.links import Link

# Far more than it takes, unless a band's rate is on its way to 0 or 1.
SWEEPS = 100
# The band that stands for all of a cluster's records.
WHOLE_CLUSTER = -1


def starting_rates(totals: pl.DataFrame, links: Sequence[Link]) -> pl.DataFrame:
    """`totals` has `outcome`, `cluster`, `band`, `y` and `size`. This adds `rate`."""
    parts = totals.partition_by("outcome")
    return pl.concat(own.with_columns(rate=_fitted(own, links[own["outcome"][0]])) for own in parts)


def _fitted(totals: pl.DataFrame, link: Link) -> Floats:
    """Match the bands' totals and the clusters' in turn, on the outcome's own link scale."""
    cluster, band, y, size = (totals[key].to_numpy() for key in ("cluster", "band", "y", "size"))

    def pooled(key: np.ndarray, top: Floats, bottom: Floats) -> Floats:
        tops, bottoms = np.bincount(key, top)[key], np.bincount(key, bottom)[key]
        return np.asarray(np.divide(tops, bottoms, out=np.zeros(len(key)), where=bottoms > 0))

    rate = pooled(cluster, y, size)
    for key in [band, cluster] * (SWEEPS if np.ptp(band) else 0):
        rate = link.matched(rate, y, size, partial(pooled, key))
    return link.starting(rate)


def starting_levels(cells: Cells, outcome: int) -> pl.DataFrame:
    """An ordinal outcome's `share` at each level `y`, in each `band` of each `cluster`.

    The model has its terms at every level, so with two levels it is that of a binary outcome.
    """
    values = cells.outcomes.filter(outcome=outcome)
    levels, level = np.unique(values["y"].to_numpy(), return_inverse=True)
    band = values["band"].to_numpy()
    seen = np.zeros((cells.clusters, band.max() + 1, len(levels)))
    np.add.at(seen, (cells.table["cluster"].to_numpy(), band, level), cells.planned_records)

    def over(top: Floats, bottom: Floats) -> Floats:
        return np.asarray(np.divide(top, bottom, out=np.zeros(top.shape), where=bottom > 0))

    def as_shares(records: Floats) -> Floats:
        return over(records, records.sum(axis=2, keepdims=True))

    sizes, whole = seen.sum(axis=2, keepdims=True), as_shares(seen.sum(axis=1, keepdims=True))
    shares = whole * (sizes > 0)
    for axis in [0, 1] * (SWEEPS if np.ptp(band) else 0):
        fitted = (shares * sizes).sum(axis, keepdims=True)
        shares = as_shares(shares * over(seen.sum(axis, keepdims=True), fitted))
    shares = np.concatenate([whole, shares], axis=1)
    cluster, place, level = kept = np.nonzero(shares)
    columns = {"cluster": cluster, "band": place + WHOLE_CLUSTER, "y": levels[level]}
    return pl.DataFrame(columns).with_columns(share=shares[kept], outcome=outcome)
