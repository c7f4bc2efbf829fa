"""Fine and Gray's model of the subdistribution hazard, with a cluster jackknife.

It is a Cox model with Breslow's ties, in which a record stays at risk after a competing event at
time s. Its weight at a later time t is G(t) / G(s), where G is the Kaplan-Meier chance of not being
censored before a time. All of the clusters give one G, which is kept when a cluster is left out.
"""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ehrpower.arrays import Floats
from ehrpower.models.fit import ModelFit
from ehrpower.models.marginal.jackknife import Rows, entries, fit_jackknife
from ehrpower.models.marginal.likelihood import FINE_GRAY, Table


def fit_fine_grays(
    x: Floats,
    rows: Rows,
    is_competing: NDArray[np.bool_],
    bounds: list[int],
    clusters: int,
    event_times: Floats,
    tested: int,
) -> list[ModelFit]:
    """As `fit_jackknives`, with each row's time as its exposure. A row with an event `y` has no
    competing one. The rows' intervals are those of the sorted `event_times`."""
    start, pattern, entry_of = entries(rows.pattern, rows.interval, len(x), len(event_times) + 1)
    times, time_of = np.unique(rows.exposure, return_inverse=True)
    of_interval = np.searchsorted(times, event_times[::-1])
    key = 2 * time_of + ((rows.y == 0) & ~is_competing)
    shared = np.bincount(key[: bounds[0]], rows.weight[: bounds[0]], 2 * len(times))
    empty = np.zeros((len(pattern), 3))

    def variant(first: int, end: int) -> ModelFit:
        leaving = shared + np.bincount(key[first:end], rows.weight[first:end], len(shared))
        curve = _uncensored(*leaving.astype(np.float64, copy=False).reshape(-1, 2).T)
        # Where it has reached 0 there are no records, but there can be rows that cancel.
        inverse = 1 / np.where(curve > 0, curve, np.inf)
        table = Table(FINE_GRAY, x, start, pattern, empty, curve[of_interval])
        weighted = rows._replace(exposure=inverse[time_of] * is_competing)
        return fit_jackknife(table, weighted, entry_of, clusters, tested, (bounds[0], first, end))

    return [variant(*own) for own in pairwise(bounds)]


def _uncensored(ended: Floats, censored: Floats) -> Floats:
    """G just before each time and after the last, from the records that leave at each.

    As in `survival::finegray`, events of either kind come just before the censoring that they are
    tied with, so their records are not at risk of it.
    """
    at_risk = np.cumsum((ended + censored)[::-1])[::-1] - ended
    return np.cumprod(np.concatenate([[1.0], 1 - censored / np.maximum(at_risk, 1)]))
