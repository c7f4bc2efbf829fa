"""Whether a model can tell a contrast from its other terms, once clusters are given their arms.

A schedule can be sound arm by arm, and still leave nothing to estimate. With 4 clusters in a
parallel trial, three covariates of the cluster explain every difference between the arms.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ehrpower.arrays import Floats, Ints
from ehrpower.design.randomization.counts import rounded_counts
from ehrpower.design.schedule import Schedule
from ehrpower.design.terms import NOTHING_LEFT, is_estimable, with_intercept
from ehrpower.extract.cells import Cells
from ehrpower.simulation.trial import Trial

# So many differences between profiles nearly always show that every covariate varies.
FIRST_LOOK = 1000


class Dealt(NamedTuple):
    """One allocation that the trial could have, by trial cluster."""

    arms: Ints
    sets: Ints | None
    """Those that it was randomized within, if the analysis is to adjust for them."""
    traits: Floats
    """Its values of `cluster_traits`."""


def cluster_traits(cells: Cells) -> Floats:
    """(clusters, columns): the covariates, or sums of them, that vary within no cluster. Any other
    differs between records that have the same arm and period, and so explains no term away."""
    x = cells.covariates
    if not x.shape[1]:
        return np.zeros((cells.clusters, 0))
    cluster = np.zeros(len(x), np.int32)
    cluster[cells.table["profile"].to_numpy()] = cells.table["cluster"].to_numpy()
    pairs = np.flatnonzero(np.diff(cluster) == 0)
    spread = np.ptp(x, axis=0)
    directions = np.diag(1 / np.where(spread > 0, spread, 1))
    for at in (pairs[:: len(pairs) // FIRST_LOOK + 1], pairs):
        if not directions.shape[1]:
            return np.zeros((cells.clusters, 0))
        triangle = np.linalg.qr((x[at + 1] - x[at]) @ directions, "r")
        _, lengths, turned = np.linalg.svd(triangle)
        directions = directions @ turned[np.count_nonzero(lengths > NOTHING_LEFT) :].T
    first = x[np.searchsorted(cluster, range(cells.clusters))]
    return np.asarray((first - np.median(first, axis=0)) @ directions)


def allocations(trial: Trial, traits: Floats, by_set: bool) -> Iterator[Dealt]:
    """Endlessly, and always the same. Any clusters can be matched, so these include every
    allocation that the replicates can have. They take nothing from the replicates' draws."""
    random, count, shares = np.random.default_rng(0), trial.clusters, trial.scheme.shares
    randomization, known = trial.scheme.randomization, trial.cells.traits
    while True:
        sources = random.choice(trial.cells.clusters, count, replace=trial.repeats_clusters)
        sets = np.arange(count) // (sum(shares) if randomization.count_sets else count)
        if randomization.by_levels and known and known.columns:
            sources = sources[np.argsort(known.levels[sources], kind="stable")]
            sets = np.unique(known.levels[sources], return_inverse=True)[1]
        counts = rounded_counts(np.bincount(sets).tolist(), shares, int(random.integers(2**31)))
        arms = np.repeat(np.tile(np.arange(len(shares)), len(counts)), counts.ravel())
        yield Dealt(
            arms.astype(np.int32), sets.astype(np.int32) if by_set else None, traits[sources]
        )


def estimable(
    schedule: Schedule,
    dealt: Dealt,
    *,
    within_clusters: bool = False,
    within_sets: bool = False,
    leaves_out: bool = False,
) -> list[bool]:
    """For each contrast, in a regression with a fixed term for each cluster or set if it is
    `within` them. If it `leaves_out` each cluster or set in turn, the rest must do too."""
    cluster, x = _matrix(schedule, dealt)
    unit = cluster if dealt.sets is None else dealt.sets[cluster]
    if within_clusters or (within_sets and dealt.sets is not None):
        x = _centred(x, cluster if within_clusters else unit)
    parts = [x, *(x[unit != own] for own in (_influential(x, unit) if leaves_out else ()))]
    tested = schedule.model.tested
    return [
        all(len(own) and is_estimable(weights, own[:, -tested:], own[:, :-tested]) for own in parts)
        for weights in schedule.model.weights
    ]


def is_saturated(schedule: Schedule, dealt: Dealt) -> bool:
    """Whether the model fits every cluster-period's mean exactly."""
    _, x = _matrix(schedule, dealt)
    return bool(np.linalg.matrix_rank(x, NOTHING_LEFT) == len(x))


def _matrix(schedule: Schedule, dealt: Dealt) -> tuple[Ints, Floats]:
    """The cluster of each cluster-period that is observed, and its row of the model matrix."""
    cluster, period = np.nonzero(schedule.observed[dealt.arms])
    x = np.hstack([dealt.traits[cluster], schedule.terms[dealt.arms[cluster], period]])
    return cluster.astype(np.int32), with_intercept(x)


def _centred(x: Floats, group: Ints) -> Floats:
    members = np.equal.outer(np.unique(group), group)
    centred = x - members.T @ (members @ x / members.sum(axis=1, keepdims=True))
    return np.where(np.abs(centred) > NOTHING_LEFT, centred, 0.0)


def _influential(x: Floats, unit: Ints) -> list[int]:
    """Leaving out a unit can lower the rank only if its rows' leverages add up to 1 or more."""
    basis, lengths, _ = np.linalg.svd(x, full_matrices=False)
    leverages = np.square(basis[:, lengths > NOTHING_LEFT]).sum(axis=1)
    return [int(own) for own in np.flatnonzero(np.bincount(unit, leverages) > 1 - 1e-6)]
