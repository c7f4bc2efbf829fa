"""The sufficient statistics of a Cox model.

A *group* is a set of records with the same linear predictor. A *bucket* is the span from one event
time up to the next, numbered from the latest, so that the risk set of bucket t is buckets 0 to t.
The partial likelihood needs only the records and events of each group in each bucket.
"""

from typing import NamedTuple

import numpy as np

from ehrpower.arrays import Floats, Ints
from ehrpower.models.compiled import compiled


class RiskTable(NamedTuple):
    """Entries `start[t]` to `start[t + 1]` are bucket t's, one for each group present in it."""

    start: Ints
    group: Ints
    records: Floats
    events: Floats


def buckets_of(time: Floats, event_times: Floats) -> Ints:
    """Each time's bucket. A time before all of the sorted `event_times` gets their count."""
    return (len(event_times) - np.searchsorted(event_times, time, side="right")).astype(np.int32)


@compiled
def empty_table(buckets: int) -> RiskTable:
    return RiskTable(
        np.zeros(buckets + 1, np.int32), np.zeros(0, np.int32), np.zeros(0), np.zeros(0)
    )


@compiled
def add_rows(
    table: RiskTable, groups: int, bucket: Ints, group: Ints, event: Floats, weight: Floats
) -> RiskTable:
    """A new table with these rows added. A negative weight takes records away."""
    buckets = len(table.start) - 1
    order, bounds = _sort_by_bucket(bucket, buckets)
    room = len(table.group) + len(bucket)
    start, members = np.zeros(buckets + 1, np.int32), np.empty(room, np.int32)
    records, events = np.empty(room), np.empty(room)
    latest_entry = np.full(groups, -1, np.int32)
    size = 0
    for t in range(buckets):
        for entry in range(table.start[t], table.start[t + 1]):
            members[size] = table.group[entry]
            records[size], events[size] = table.records[entry], table.events[entry]
            latest_entry[members[size]] = size
            size += 1
        for position in range(bounds[t], bounds[t + 1]):
            row = order[position]
            if weight[row] == 0:
                continue
            at = latest_entry[group[row]]
            if at < start[t]:
                at = latest_entry[group[row]] = size
                members[at], records[at], events[at] = group[row], 0.0, 0.0
                size += 1
            records[at] += weight[row]
            events[at] += weight[row] * event[row]
        start[t + 1] = size
    return RiskTable(start, members[:size], records[:size], events[:size])


@compiled
def at_risk_only(table: RiskTable) -> RiskTable:
    """Without the buckets before the first event, whose records are in no risk set."""
    last = len(table.events) - 1
    while last >= 0 and table.events[last] == 0:
        last -= 1
    buckets = 0
    while table.start[buckets] <= last:
        buckets += 1
    size = table.start[buckets]
    return RiskTable(
        table.start[: buckets + 1], table.group[:size], table.records[:size], table.events[:size]
    )


@compiled
def groups_in(table: RiskTable, groups: int) -> Ints:
    """Those that have records, in the order of their first entries."""
    is_seen, found, count = np.zeros(groups, np.bool_), np.empty(groups, np.int32), 0
    for entry in range(len(table.group)):
        g = np.uint32(table.group[entry])
        if table.records[entry] > 0 and not is_seen[g]:
            is_seen[g], found[count] = True, g
            count += 1
    return found[:count]


@compiled
def _sort_by_bucket(bucket: Ints, buckets: int) -> tuple[Ints, Ints]:
    """A stable counting sort: the row numbers in order, and where each bucket's begin."""
    bounds = np.zeros(buckets + 3, np.int32)
    for t in bucket:
        bounds[t + 2] += 1
    for t in range(buckets + 2):
        bounds[t + 1] += bounds[t]
    order = np.empty(len(bucket), np.int32)
    for row in range(len(bucket)):
        order[bounds[bucket[row] + 1]] = row
        bounds[bucket[row] + 1] += 1
    return order, bounds
