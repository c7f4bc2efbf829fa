"""What the analyses share to adjust for the sets within which clusters were randomized.

A variance that comes from independent *units*, as a jackknife's or a sandwich's does, takes the
sets as its units in place of the clusters. A least-squares model gets a term for each set.
"""

import numpy as np

from ehrpower.analyses.analysis import Task, lone_arms
from ehrpower.analyses.groups import Layout
from ehrpower.arrays import Floats, Ints
from ehrpower.catalogue import RANDOMIZATIONS
from ehrpower.errors import counted, listed
from ehrpower.simulation.samples import Sample

FEWEST_UNITS = 3
# With fewer, a t test's critical value is over 2.5.
ENOUGH_UNITS = 7


def units(task: Task, sample: Sample) -> Ints:
    """Each trial cluster's."""
    if task.fitting.matched_sets and sample.sets is not None:
        return sample.sets
    return np.arange(len(sample.arms), dtype=np.int32)


def count_units(task: Task) -> int:
    trial, count_sets = task.trial, task.trial.scheme.randomization.count_sets
    if not (task.fitting.matched_sets and count_sets):
        return trial.clusters
    traits = trial.cells.traits
    levels = traits.levels if traits and traits.columns else np.zeros(1, np.int32)
    return count_sets(trial.scheme, levels)


def with_terms(task: Task, sample: Sample, layout: Layout) -> Floats:
    """The model matrix, after a column for each set but the first if the study asks for them."""
    if not task.fitting.matched_sets:
        return layout.x
    sets = units(task, sample)
    return np.hstack([np.equal.outer(sets[layout.cluster], np.unique(sets)[1:]), layout.x])


def problems(task: Task) -> list[str]:
    scheme = task.trial.scheme
    if not task.fitting.matched_sets or scheme.randomization.count_sets:
        return []
    others = listed((name for name, own in RANDOMIZATIONS.items() if own.count_sets), "or")
    return [
        f"--matched-sets adjusts for the sets in which clusters are randomized, and "
        f"--randomization {scheme.name} makes none. Take it out, or use --randomization {others}."
    ]


def unit_problems(name: str, task: Task, within_clusters: bool = False) -> list[str]:
    """For an analysis whose variance needs the effect to be estimable without any one unit."""
    schedule, count = task.trial.schedule, count_units(task)
    if task.fitting.matched_sets and count < FEWEST_UNITS:
        return problems(task) or [
            f"With --matched-sets, {name} takes its variance from differences between the sets, "
            f"and the trial has only {counted(count, 'set')}. It needs {FEWEST_UNITS}. Use "
            "more --clusters."
        ]
    return problems(task) or [
        f"--analysis {name} leaves out each cluster in turn, but arm {arm + schedule.first_arm} "
        "has only one, and the effect cannot be estimated without that arm. Use a mixed model or "
        "more --clusters."
        for arm in lone_arms(schedule, task.trial.clusters, within_clusters)[:1]
    ]


def few_units(name: str, task: Task, _: str) -> list[str]:
    if not task.fitting.matched_sets or (count := count_units(task)) >= ENOUGH_UNITS:
        return []
    return [
        f"With --matched-sets, {name} takes its variance from only {count} sets, which can cost "
        "more power than the adjustment gains. Compare it with a run without --matched-sets, or "
        "with --analysis cluster-t."
    ]


def ignored(name: str, task: Task, _: str) -> list[str]:
    """For an analysis that cannot adjust."""
    return [
        f"{name} does not adjust for the matched sets. Use --analysis jackknife or cluster-t."
    ] * task.fitting.matched_sets
