"""The sufficient statistics of a Cox model: each group's records and events in each interval.

An *interval* runs from one event time up to the next. They are numbered from the latest, so the
risk set of interval t is intervals 0 to t. With events on days 2 and 5, a stay of 7 days ends in
interval 0, one of 2 days in interval 1, and one of 1 day in interval 2, which is in no risk set.
Indices in the hot loops are unsigned, which spares Numba a test for negative ones.
"""

from typing import NamedTuple

import numpy as np

from ehrpower.arrays import Floats, Ints
from ehrpower.models.compiled import compiled


class RiskTable(NamedTuple):
    """Entries `start[t]` to `start[t + 1]` are interval t's, one for each group present in it."""

    start: Ints
    group: Ints
    records: Floats
    events: Floats


class CoxData(NamedTuple):
    table: RiskTable
    x: Floats  # (groups, p)
    cluster: Ints  # (groups,), from 0 to clusters - 1
    clusters: int
    efron: bool
    present: Ints  # the groups that are in some risk set


def intervals_of(time: Floats, event_times: Floats) -> Ints:
    """Each time's interval. A time before all of the sorted `event_times` gets their count."""
    return (len(event_times) - np.searchsorted(event_times, time, side="right")).astype(np.int32)


@compiled
def empty_table(intervals: int) -> RiskTable:
    return RiskTable(
        np.zeros(intervals + 1, np.int32), np.zeros(0, np.int32), np.zeros(0), np.zeros(0)
    )


@compiled
def add_rows(
    table: RiskTable, groups: int, interval: Ints, group: Ints, event: Floats, weight: Floats
) -> RiskTable:
    """A new table with these rows added. A negative weight takes records away."""
    intervals = len(table.start) - 1
    order, bounds = _sort_by_interval(interval, intervals)
    room = len(table.group) + len(interval)
    start, entry_group = np.zeros(intervals + 1, np.int32), np.empty(room, np.int32)
    records, events = np.empty(room), np.empty(room)
    latest_entry = np.full(groups, -1, np.int32)
    size = 0
    for t in range(intervals):
        for entry in range(np.uint32(table.start[t]), np.uint32(table.start[t + 1])):
            at, own = np.uint32(size), table.group[entry]
            entry_group[at], latest_entry[np.uint32(own)] = own, size
            records[at], events[at] = table.records[entry], table.events[entry]
            size += 1
        for position in range(np.uint32(bounds[t]), np.uint32(bounds[t + 1])):
            row = np.uint32(order[position])
            if weight[row] == 0:
                continue
            g = np.uint32(group[row])
            if latest_entry[g] < start[t]:
                latest_entry[g], entry_group[size], records[size], events[size] = size, g, 0.0, 0.0
                size += 1
            at = np.uint32(latest_entry[g])
            records[at] += weight[row]
            events[at] += weight[row] * event[row]
        start[t + 1] = size
    return RiskTable(start, entry_group[:size], records[:size], events[:size])


@compiled
def at_risk_only(table: RiskTable) -> RiskTable:
    """Without the intervals before the first event, whose records are in no risk set."""
    last = len(table.events) - 1
    while last >= 0 and table.events[last] == 0:
        last -= 1
    intervals = 0
    while table.start[intervals] <= last:
        intervals += 1
    size = table.start[intervals]
    return RiskTable(
        table.start[: intervals + 1], table.group[:size], table.records[:size], table.events[:size]
    )


@compiled
def cox_data(table: RiskTable, x: Floats, cluster: Ints, clusters: int, efron: bool) -> CoxData:
    table = at_risk_only(table)
    return CoxData(table, x, cluster, clusters, efron, groups_in(table, len(x)))


@compiled
def extremes(data: CoxData, values: Floats) -> tuple[float, float]:
    """The least and greatest of the present groups' `values`."""
    low, high = np.inf, -np.inf
    for g in data.present:
        value = values[np.uint32(g)]
        low, high = min(low, value), max(high, value)
    return low, high


@compiled
def groups_in(table: RiskTable, groups: int) -> Ints:
    """The groups that have records, in the order of their first entries."""
    is_seen, found, count = np.zeros(groups, np.bool_), np.empty(groups, np.int32), 0
    for entry in range(len(table.group)):
        g = np.uint32(table.group[entry])
        if table.records[entry] > 0 and not is_seen[g]:
            is_seen[g], found[count] = True, g
            count += 1
    return found[:count]


@compiled
def _sort_by_interval(interval: Ints, intervals: int) -> tuple[Ints, Ints]:
    """A stable counting sort: the row numbers in order, and where each interval's begin."""
    bounds = np.zeros(intervals + 3, np.int32)
    for t in interval:
        bounds[np.uint32(t + 2)] += 1
    for t in range(intervals + 2):
        bounds[t + 1] += bounds[t]
    order = np.empty(len(interval), np.int32)
    for row in range(len(interval)):
        at = np.uint32(interval[row] + 1)
        order[np.uint32(bounds[at])] = row
        bounds[at] += 1
    return order, bounds
