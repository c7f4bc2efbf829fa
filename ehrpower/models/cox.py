"""Cox frailty fits to weighted rows: one data set, or many variations on the same rows."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ehrpower.arrays import Floats, Ints
from ehrpower.models.columns import standardized
from ehrpower.models.compiled import compiled
from ehrpower.models.frailty import fit_frailty
from ehrpower.models.partial_likelihood import CoxData
from ehrpower.models.risk_table import add_rows, at_risk_only, buckets_of, empty_table
from ehrpower.models.status import STATUS_NAMES


class Rows(NamedTuple):
    """Rows in the terms of `risk_table`."""

    bucket: Ints
    group: Ints
    event: Floats


class Groups(NamedTuple):
    """What each group keeps in every replicate."""

    covariates: Floats  # (groups, q), as `standardized` leaves them
    cluster: Ints  # (groups,)
    period: Ints  # (groups,)


class Changes(NamedTuple):
    """Rows `bounds[i]` to `bounds[i + 1]` belong to fit i, counting by replicate, then variant."""

    rows: Rows
    weight: Floats
    bounds: Ints


@dataclass(frozen=True)
class CoxFit:
    """The last column's coefficient. The numbers are NaN unless `status` is "ok"."""

    estimate: float
    std_error: float
    cluster_variance: float
    status: str


def fit_cox(
    time: ArrayLike,
    event: ArrayLike,
    x: ArrayLike,
    cluster: ArrayLike,
    weight: ArrayLike | None = None,
    *,
    restricted: bool = True,
    efron: bool = False,
) -> CoxFit:
    """Fit one data set, with `x` of shape (rows, p) and whole-number frequency weights."""
    time, event, x = (np.ascontiguousarray(values, np.float64) for values in (time, event, x))
    counts = np.ones(len(time), np.int32) if weight is None else np.array(weight, np.int32)
    labels, numbers = np.unique(np.asarray(cluster), return_inverse=True)
    patterns, group = np.unique(np.column_stack([numbers, x]), axis=0, return_inverse=True)
    event_times = np.unique(time[event > 0])
    nothing = np.zeros(0, np.int32)
    estimate, std_error, variance, status = fit_replicates(
        Rows(buckets_of(time, event_times), group.ravel().astype(np.int32), event),
        counts[np.newaxis],
        Groups(
            standardized(patterns[:, 1:]),
            patterns[:, 0].astype(np.int32),
            np.zeros(len(patterns), np.int32),
        ),
        np.zeros((1, len(labels), 1, 0)),
        Changes(Rows(nothing, nothing, np.zeros(0)), np.zeros(0), np.zeros(2, np.int32)),
        len(event_times),
        restricted,
        efron,
    )[0, 0].tolist()
    unit = float(np.ptp(x[:, -1])) or 1.0
    return CoxFit(estimate / unit, std_error / unit, variance, STATUS_NAMES[int(status)])


@compiled
def fit_replicates(
    rows: Rows,
    weights: Ints,
    groups: Groups,
    terms: Floats,
    changes: Changes,
    buckets: int,
    restricted: bool,
    efron: bool,
) -> Floats:
    """Fit each variant of each replicate from a cold start, so that none depends on another.

    `weights` is (replicates, rows). `terms` is (replicates, clusters, periods, terms), and its
    columns follow the covariates. Returns (replicates, variants, 4): what `fit_frailty` does.
    """
    replicates, clusters = terms.shape[:2]
    variants = (len(changes.bounds) - 1) // replicates
    count, q = groups.covariates.shape
    fits = np.empty((replicates, variants, 4))
    x, weight = np.empty((count, q + terms.shape[3])), np.empty(weights.shape[1])
    for r in range(replicates):
        for g in range(count):
            for j in range(q):
                x[g, j] = groups.covariates[g, j]
            for j in range(terms.shape[3]):
                x[g, q + j] = terms[r, groups.cluster[g], groups.period[g], j]
        for row in range(len(weight)):
            weight[row] = weights[r, row]
        shared = add_rows(empty_table(buckets), count, rows.bucket, rows.group, rows.event, weight)
        for v in range(variants):
            own = slice(changes.bounds[r * variants + v], changes.bounds[r * variants + v + 1])
            bucket, group, event = changes.rows
            table = add_rows(
                shared, count, bucket[own], group[own], event[own], changes.weight[own]
            )
            data = CoxData(at_risk_only(table), x, groups.cluster, clusters, efron)
            fit = fits[r, v]
            fit[0], fit[1], fit[2], fit[3] = fit_frailty(data, restricted)
    return fits
