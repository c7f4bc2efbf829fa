"""Cox frailty fits to weighted rows: one data set, or many variations on the same rows."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ehrpower.arrays import Floats, Ints
from ehrpower.models.columns import standardized
from ehrpower.models.compiled import compiled
from ehrpower.models.frailty import cold_start, fit_frailty
from ehrpower.models.nesting import slots_of
from ehrpower.models.partial_likelihood import cox_data
from ehrpower.models.risk_table import RiskTable, add_rows, buckets_of, empty_table, groups_in
from ehrpower.models.status import OK, STATUS_NAMES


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
    """All variants share `rows` and the `changes` up to `bounds[0]`. Variant v adds those from
    `bounds[v]` up to `bounds[v + 1]`. Returns (variants, 5): the numbers of a `Frailty`.

    Each starts from a rough fit to what they share, so that none depends on another. If that
    fails, it starts again from zero.
    """
    count, slots = len(groups.x), groups.clusters * groups.periods
    fits = np.empty((len(bounds) - 1, 5))
    shared = add_rows(empty_table(buckets), count, rows.bucket, rows.group, rows.event, rows.weight)
    bucket, group, event, weight = changes
    x, slot, group = _renumber(shared, groups, group)
    start = cold_start()
    for v in range(-1, len(fits)):
        own = slice(bounds[v] if v >= 0 else 0, bounds[v + 1])
        table = add_rows(shared, count, bucket[own], group[own], event[own], weight[own])
        data = cox_data(table, x, slot, slots, efron)
        for begin in (start, cold_start()):
            fit = fit_frailty(data, groups.periods, restricted, begin, v < 0)
            if fit.status == OK or not len(begin.coefficients):
                break
        if v < 0:
            shared, start = table, fit.end
        else:
            fits[v, 0], fits[v, 1], fits[v, 2], fits[v, 3], fits[v, 4] = fit[:5]
    return fits


@compiled
def _renumber(table: RiskTable, groups: Groups, more: Ints) -> tuple[Floats, Ints, Ints]:
    """Number the groups in the order of the table's entries, in place, and return their `x` and
    `slot`, and `more` in the new numbers. With a group for every record, reading them in order
    takes a third of the time."""
    count, p = groups.x.shape
    numbers, taken = np.full(count, -1, np.int32), 0
    for old in groups_in(table, count):
        numbers[old] = taken
        taken += 1
    x, slot = np.empty((count, p)), np.empty(count, np.int32)
    for old in range(count):
        if numbers[old] < 0:
            numbers[old] = taken
            taken += 1
        slot[numbers[old]] = groups.slot[old]
        for j in range(p):
            x[numbers[old], j] = groups.x[old, j]
    renumbered = more.copy()
    for own in (table.group, renumbered):
        for i in range(len(own)):
            own[i] = numbers[own[i]]
    return x, slot, renumbered
