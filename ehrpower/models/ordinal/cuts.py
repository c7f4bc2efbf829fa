"""An ordinal outcome as logistic observations, one for each group and threshold.

With thresholds κ, P(level > j) = F(η - κ_j), where F is the logistic distribution function. So

    P(level = j) = F(η - κ_{j-1}) (1 - F(η - κ_j)) (1 - exp(κ_{j-1} - κ_j))

and a record counts as an event at the threshold below its level and as a non-event at the one
above. The third factor does not involve η. A *cut* holds one group's events and non-events at one
threshold. Its row z has -1 for that threshold, and then the group's row of `x`.

Parameters are one vector: the cluster variance, the thresholds, and the p coefficients.
"""

from typing import NamedTuple

import numpy as np

from ehrpower.arrays import Floats, Ints
from ehrpower.models.compiled import compiled


class Counts(NamedTuple):
    """Entries `start[g]` to `start[g + 1]` are group g's, one for each level in it."""

    x: Floats  # (groups, p), with no intercept
    start: Ints
    level: Ints
    records: Floats
    levels: int


class Cuts(NamedTuple):
    """Cuts `start[g]` to `start[g + 1]` are group g's. A level with no records has no threshold."""

    x: Floats
    start: Ints
    threshold: Ints  # its place among the parameters
    above: Floats  # the records in the level just above it
    below: Floats
    totals: Floats  # the records in each level that has any
    place: Ints  # for each level of the `Counts`, that of the threshold above it, or 0 if none


@compiled
def cuts_of(counts: Counts) -> Cuts:
    x, first, level, records, levels = counts
    totals, place, present = np.zeros(levels), np.zeros(levels, np.int32), 0
    for entry in range(len(level)):
        totals[level[entry]] += records[entry]
    for j in range(levels):
        if totals[j] > 0:
            totals[present], place[j] = totals[j], present + 1
            present += 1

    room, size = 2 * len(level), 0
    start, threshold = np.zeros(len(first), np.int32), np.empty(room, np.int32)
    above, below = np.empty(room), np.empty(room)
    after_latest = np.zeros(present, np.int32)  # Each threshold's latest cut, plus 1.
    for g in range(len(x)):
        for entry in range(first[g], first[g + 1]):
            if records[entry] == 0:
                continue
            upper = place[level[entry]]
            for j in range(max(upper - 1, 1), min(upper + 1, present)):
                if after_latest[j] <= start[g]:
                    threshold[size], above[size], below[size] = j, 0.0, 0.0
                    after_latest[j] = size = size + 1
                if j == upper:
                    below[after_latest[j] - 1] = records[entry]
                else:
                    above[after_latest[j] - 1] = records[entry]
        start[g + 1] = size
    for j in range(levels):
        place[j] *= place[j] < present
    return Cuts(x, start, threshold[:size], above[:size], below[:size], totals[:present], place)


@compiled
def predictors(cuts: Cuts, parameters: Floats) -> tuple[Floats, float]:
    """Each cut's z' `parameters`, and the largest of them in size."""
    x, start, threshold = cuts.x, cuts.start, cuts.threshold
    values, largest, first = np.empty(len(threshold)), 0.0, len(cuts.totals)
    for g in range(len(x)):
        eta = 0.0
        for j in range(x.shape[1]):
            eta += x[g, j] * parameters[first + j]
        for cut in range(np.uint32(start[g]), np.uint32(start[g + 1])):
            values[cut] = eta - parameters[np.uint32(threshold[cut])]
            largest = max(largest, abs(values[cut]))
    return values, largest


@compiled
def add_sums(target: Floats, cuts: Cuts, first: int, last: int, weight: Floats) -> None:
    """Add Σ `weight` z to `target`, over the cuts of the groups from `first` up to `last`."""
    x, start, threshold = cuts.x, cuts.start, cuts.threshold
    coefficients = target[len(cuts.totals) :]
    for g in range(first, last):
        total = 0.0
        for cut in range(np.uint32(start[g]), np.uint32(start[g + 1])):
            target[np.uint32(threshold[cut])] -= weight[cut]
            total += weight[cut]
        for j in range(x.shape[1]):
            coefficients[j] += total * x[g, j]


@compiled
def add_squares(target: Floats, cuts: Cuts, weight: Floats) -> None:
    """Add Σ `weight` z z' to the lower triangle of `target`. Its thresholds' block is diagonal."""
    x, start, threshold = cuts.x, cuts.start, cuts.threshold
    first, p = np.uint32(len(cuts.totals)), np.uint32(x.shape[1])
    for g in range(len(x)):
        total = 0.0
        for cut in range(np.uint32(start[g]), np.uint32(start[g + 1])):
            own = np.uint32(threshold[cut])
            target[own, own] += weight[cut]
            total += weight[cut]
            for i in range(p):
                target[first + i, own] -= weight[cut] * x[g, i]
        for i in range(p):
            for j in range(i + 1):
                target[first + i, first + j] += total * x[g, i] * x[g, j]
