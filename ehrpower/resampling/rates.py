"""The rate, proportion or mean that an effect starts from, in each band of each cluster.

With an even effect it is the cluster's own. An uneven one also needs to know that its strongest
band may be, say, the sickest ward. A band of one cluster is too small to have a rate of its own, so
the rates are those of a model with a term for each cluster and one for each band.
"""

from collections.abc import Sequence

import numpy as np
import polars as pl

from ehrpower.arrays import Floats
from ehrpower.study.model import Outcome

# Far more than it takes, unless a band's rate is on its way to 0 or 1.
SWEEPS = 100


def starting_rates(totals: pl.DataFrame, outcomes: Sequence[Outcome]) -> pl.DataFrame:
    """`totals` has `outcome`, `cluster`, `band`, `y` and `size`. This adds `rate`."""
    parts = totals.partition_by("outcome")
    return pl.concat(
        own.with_columns(rate=_fitted(own, str(outcomes[own["outcome"][0]].type))) for own in parts
    )


def _fitted(totals: pl.DataFrame, outcome_type: str) -> Floats:
    """Match the bands' totals and the clusters' in turn, on the outcome's own link scale."""
    cluster, band, y, size = (totals[key].to_numpy() for key in ("cluster", "band", "y", "size"))

    def share(key: np.ndarray, top: Floats, bottom: Floats) -> Floats:
        tops, bottoms = np.bincount(key, top)[key], np.bincount(key, bottom)[key]
        return np.asarray(np.divide(tops, bottoms, out=np.zeros(len(key)), where=bottoms > 0))

    rate = share(cluster, y, size)
    for key in [band, cluster] * (SWEEPS if np.ptp(band) else 0):
        if outcome_type == "continuous":
            rate = rate + share(key, y - rate * size, size)
        elif outcome_type == "binary":
            events = rate * share(key, y, rate * size)
            rate = events / (events + (1 - rate) * share(key, size - y, (1 - rate) * size))
        else:
            rate = rate * share(key, y, rate * size)
    return rate
