"""The cluster jackknife of the proportional-odds model with no cluster effect.

It works as `marginal.jackknife` does. If a cluster holds all of a level's records, the fit without
that cluster has one threshold fewer.
"""

from itertools import pairwise

import numpy as np

from ehrpower.arrays import Floats, Ints
from ehrpower.models import fit
from ehrpower.models.compiled import compiled
from ehrpower.models.covariance import failed
from ehrpower.models.fit import ModelFit
from ehrpower.models.marginal.jackknife import Rows, entries, jackknife_fit, rows_by_cluster
from ehrpower.models.ordinal.cuts import Counts, cuts_of
from ehrpower.models.ordinal.fitter import maximize, ranked, starting_values


def fit_ordinal_jackknives(
    x: Floats, rows: Rows, bounds: list[int], clusters: int, tested: int
) -> list[ModelFit]:
    """As `fit_jackknives`, but `x` has no intercept, and the rows' intervals are not used."""
    level_of, levels = ranked(rows.y)
    start, level, entry_of = entries(level_of, rows.pattern, levels, len(x))
    shared = np.bincount(entry_of[: bounds[0]], rows.weight[: bounds[0]], len(level))

    def variant(first: int, end: int) -> ModelFit:
        records = shared + np.bincount(entry_of[first:end], rows.weight[first:end], len(level))
        whole = Counts(x, start, level, records.astype(np.float64, copy=False), levels)
        cuts, span = cuts_of(whole), np.array([0, len(x)], np.int32)
        fitted = starting_values(cuts, 0.0)
        factor, status = maximize(cuts, span, fitted, 0, tested)
        if status != fit.OK:
            return failed(tested, status)
        lists = rows_by_cluster(rows.cluster, clusters, (bounds[0], first, end))
        near = fitted[cuts.place], fitted[len(cuts.totals) :]
        without, status = _refit(whole, span, near, rows.weight, entry_of, lists, tested)
        if status != fit.OK:
            return failed(tested, status)
        return jackknife_fit(fitted, factor, without)

    return [variant(*own) for own in pairwise(bounds)]


@compiled
def _refit(
    whole: Counts,
    span: Ints,
    near: tuple[Floats, Floats],
    weight: Floats,
    entry_of: Ints,
    lists: tuple[Ints, Ints],
    tested: int,
) -> tuple[Floats, int]:
    """The tested coefficients without each cluster that has records, and a status.

    `near` has the whole fit's threshold above each level, and its coefficients. `lists` are those
    of `rows_by_cluster`, and `span` has the bounds of all the groups.
    """
    (thresholds, coefficients), (last, earlier) = near, lists
    effects = len(span) - 2  # None. Numba would compile anew for a bare 0.
    count, without, p = 0, np.empty((len(last), tested)), len(coefficients)
    for k in range(len(last)):
        records, taken, row = whole.records.copy(), 0.0, last[k]
        while row >= 0:
            records[entry_of[row]] -= weight[row]
            taken += weight[row]
            row = earlier[row]
        if taken == 0:
            continue
        cuts = cuts_of(Counts(whole.x, whole.start, whole.level, records, whole.levels))
        size = len(cuts.totals) + p
        parameters = np.zeros(size)
        for j in range(whole.levels):
            if cuts.place[j]:
                parameters[cuts.place[j]] = thresholds[j]
        for j in range(p):
            parameters[size - p + j] = coefficients[j]
        _, status = maximize(cuts, span, parameters, effects, tested)
        if status != fit.OK:
            return without, status
        for c in range(tested):
            without[count, c] = parameters[size - tested + c]
        count += 1
    return without[:count], fit.OK
