"""Cox frailty fits to weighted rows: one data set, or many variations on the same rows."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ehrpower.arrays import Floats, Ints
from ehrpower.models.columns import standardized
from ehrpower.models.compiled import compiled
from ehrpower.models.frailty import fit_frailty
from ehrpower.models.nesting import slots_of
from ehrpower.models.partial_likelihood import CoxData
from ehrpower.models.risk_table import add_rows, at_risk_only, buckets_of, empty_table
from ehrpower.models.status import STATUS_NAMES


class Rows(NamedTuple):
    """Rows in the terms of `risk_table`."""

    bucket: Ints
    group: Ints
    event: Floats
    weight: Floats


class Groups(NamedTuple):
    x: Floats  # (groups, p), with columns of a range of about 1
    slot: Ints  # (groups,), as `nesting` numbers them: with one period, the cluster
    clusters: int
    periods: int  # 1 for a model without a cluster x period effect


@dataclass(frozen=True)
class CoxFit:
    """The last column's coefficient. The numbers are NaN unless `status` is "ok"."""

    estimate: float
    std_error: float
    cluster_variance: float
    period_variance: float
    status: str


def fit_cox(
    time: ArrayLike,
    event: ArrayLike,
    x: ArrayLike,
    cluster: ArrayLike,
    weight: ArrayLike | None = None,
    *,
    period: ArrayLike | None = None,
    restricted: bool = True,
    efron: bool = False,
) -> CoxFit:
    """Fit one data set, with `x` of shape (rows, p) and whole-number frequency weights. Given each
    row's `period`, the model has a cluster x period effect too."""
    time, event, x = (np.ascontiguousarray(values, np.float64) for values in (time, event, x))
    counts = np.ones(len(time)) if weight is None else np.array(weight, np.float64)
    (clusters, cluster), (periods, period) = (
        np.unique(np.zeros(len(time)) if labels is None else labels, return_inverse=True)
        for labels in (cluster, period)
    )
    slot = slots_of(cluster.astype(np.int32), period.astype(np.int32), len(clusters))
    patterns, group = np.unique(np.column_stack([slot, x]), axis=0, return_inverse=True)
    event_times = np.unique(time[event > 0])
    rows = Rows(buckets_of(time, event_times), group.ravel().astype(np.int32), event, counts)
    groups = Groups(
        standardized(patterns[:, 1:]), patterns[:, 0].astype(np.int32), len(clusters), len(periods)
    )
    no_change = np.zeros(2, np.int32)
    ((estimate, std_error, variance, period_variance, status),) = fit_variants(
        rows, rows, no_change, groups, len(event_times), restricted, efron
    ).tolist()
    unit = float(np.ptp(x[:, -1])) or 1.0
    return CoxFit(
        estimate / unit, std_error / unit, variance, period_variance, STATUS_NAMES[int(status)]
    )


@compiled
def fit_variants(
    rows: Rows,
    changes: Rows,
    bounds: Ints,
    groups: Groups,
    buckets: int,
    restricted: bool,
    efron: bool,
) -> Floats:
    """Fit each variant from a cold start, so that none depends on another.

    Variant v is `rows` plus the `changes` from `bounds[v]` up to `bounds[v + 1]`. Returns
    (variants, 5): what `fit_frailty` does.
    """
    count, slots = len(groups.x), groups.clusters * groups.periods
    fits = np.empty((len(bounds) - 1, 5))
    shared = add_rows(empty_table(buckets), count, rows.bucket, rows.group, rows.event, rows.weight)
    bucket, group, event, weight = changes
    for v in range(len(fits)):
        own = slice(bounds[v], bounds[v + 1])
        table = add_rows(shared, count, bucket[own], group[own], event[own], weight[own])
        data = CoxData(at_risk_only(table), groups.x, groups.slot, slots, efron)
        fit = fits[v]
        fit[0], fit[1], fit[2], fit[3], fit[4] = fit_frailty(data, groups.periods, restricted)
    return fits
