"""The leave-one-cluster-out variance of a marginal model's last coefficient.

Rows with one pattern and bucket are summed whatever their cluster. Leaving a cluster out takes its
rows from those sums, and the fit starts from the one to all clusters.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ehrpower.arrays import Floats, Ints
from ehrpower.models.compiled import compiled
from ehrpower.models.fit import ALIASED, INFINITE, NO_EVENTS, NO_VARIATION, OK
from ehrpower.models.marginal.likelihood import (
    BRESLOW,
    EXPOSURE,
    LINEAR,
    LOGISTIC,
    RECORDS,
    TOTAL,
    Table,
    maximize,
)


class Rows(NamedTuple):
    """Weighted rows. A negative weight takes back copies that another row gave."""

    cluster: Ints
    pattern: Ints
    bucket: Ints
    y: Floats
    exposure: Floats
    weight: Floats


def fit_jackknives(
    model: int, x: Floats, rows: Rows, bounds: list[int], clusters: int, buckets: int
) -> list[tuple[float, float, float, int]]:
    """For each variant, the estimate, its standard error, degrees of freedom and a status.

    Variant v has the rows before `bounds[0]`, and those from `bounds[v]` to `bounds[v + 1]`. Except
    in a Cox model, the first column of `x` is the intercept.
    """
    start, pattern, entry_of = _entries(rows.pattern, rows.bucket, len(x), buckets)
    table = Table(model, x, start, pattern, np.empty((len(pattern), 3)))
    return [
        _jackknife(table, rows, entry_of, clusters, bounds[0], *own) for own in pairwise(bounds)
    ]


@compiled
def _jackknife(
    table: Table, rows: Rows, entry_of: Ints, clusters: int, shared: int, first: int, end: int
) -> tuple[float, float, float, int]:
    # Each cluster's rows form a chain, from its `last` back to -1.
    last, earlier = np.empty(clusters, np.int32), np.empty(end, np.int32)
    cluster = rows.cluster
    for k in range(clusters):
        last[k] = -1
    for row in range(end):
        if row < shared or row >= first:
            earlier[row], last[cluster[row]] = last[cluster[row]], row

    model, sums, p = table.model, table.sums, table.x.shape[1]
    whole, records = np.zeros(sums.shape), np.empty(clusters)
    for k in range(clusters):
        records[k] = _add_chain(whole, 1.0, rows, entry_of, last[k], earlier)
    events = exposure = 0.0
    for entry in range(len(sums)):
        events += whole[entry, TOTAL]
        exposure += whole[entry, EXPOSURE]
        for j in range(3):
            sums[entry, j] = whole[entry, j]
    if model != LINEAR and events == 0:
        return np.nan, np.nan, np.nan, NO_EVENTS
    if model == LOGISTIC and events == exposure:
        return np.nan, np.nan, np.nan, INFINITE
    fitted, coefficients = np.zeros(p), np.empty(p)
    if LINEAR < model < BRESLOW:
        fitted[0] = np.log(events / (exposure - events * (model == LOGISTIC)))
    model_error, status = maximize(table, fitted)

    count = mean = squares = 0.0
    for k in range(clusters):
        if status != OK or records[k] == 0:
            continue
        _add_chain(sums, -1.0, rows, entry_of, last[k], earlier)
        for j in range(p):
            coefficients[j] = fitted[j]
        _, status = maximize(table, coefficients)
        for entry in range(len(sums)):
            for j in range(3):
                sums[entry, j] = whole[entry, j]
        # Welford's running sum of squares.
        count += 1
        deviation = coefficients[p - 1] - mean
        mean += deviation / count
        squares += deviation * (coefficients[p - 1] - mean)
    if status != OK:
        return np.nan, np.nan, np.nan, status
    if count < 3 or not squares > ALIASED * model_error**2:
        return np.nan, np.nan, np.nan, NO_VARIATION
    return fitted[p - 1], np.sqrt(squares * (count - 1) / count), count - 2, OK


@compiled
def _add_chain(
    sums: Floats, sign: float, rows: Rows, entry_of: Ints, row: int, earlier: Ints
) -> float:
    """Returns the chain's records."""
    _, _, _, y, exposure, weight = rows
    records = 0.0
    while row >= 0:
        at = np.uint32(row)
        entry, copies = np.uint32(entry_of[at]), sign * weight[at]
        sums[entry, RECORDS] += copies
        sums[entry, EXPOSURE] += copies * exposure[at]
        sums[entry, TOTAL] += copies * y[at]
        records += weight[at]
        row = earlier[at]
    return records


@compiled
def _entries(
    pattern_of: Ints, bucket_of: Ints, patterns: int, buckets: int
) -> tuple[Ints, Ints, Ints]:
    """A `Table`'s `start` and `pattern`, and each row's entry in it."""
    count = len(bucket_of)
    last, start = np.empty(buckets, np.int32), np.empty(buckets + 1, np.int32)
    earlier, latest_entry = np.empty(count, np.int32), np.empty(patterns, np.int32)
    for t in range(buckets):
        last[t] = -1
    for u in range(patterns):
        latest_entry[u] = -1
    for row in range(count):  # Chains again, here of each bucket's rows.
        earlier[row], last[bucket_of[row]] = last[bucket_of[row]], row
    pattern, entry_of = np.empty(count, np.int32), np.empty(count, np.int32)
    start[0] = size = 0
    for t in range(buckets):
        row = last[t]
        while row >= 0:
            u = pattern_of[row]
            if latest_entry[u] < start[t]:
                pattern[size], latest_entry[u] = u, size
                size += 1
            entry_of[row] = latest_entry[u]
            row = earlier[row]
        start[t + 1] = size
    return start, pattern[:size], entry_of
