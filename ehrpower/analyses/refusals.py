"""Refuses an analysis that could never give an answer in a trial, and names those that could."""

from dataclasses import replace
from itertools import islice

import numpy as np

from ehrpower.analyses.analysis import Task
from ehrpower.analyses.rank import allocations, cluster_traits
from ehrpower.arrays import Floats
from ehrpower.catalogue import ANALYSES, ROBUST_ANALYSIS
from ehrpower.design.contrasts import Contrast
from ehrpower.errors import listed

# An analysis is refused if none of so many allocations lets it estimate a contrast.
ALLOCATIONS = 200
# A factor has at most 200 levels, which leaves a larger trial clusters to spare.
MOST_CLUSTERS = 500


def refusals(name: str, task: Task) -> list[str]:
    """For an analysis that is in the catalogue."""
    if not (problems := _problems(name, task)):
        return []
    if not (others := listed(_working(name, task)[:2], "or")):
        return problems
    # A problem of more than one sentence has a cure of its own.
    return [f"{own} {'Or use' if '. ' in own else 'Use'} --analysis {others}." for own in problems]


def _working(name: str, task: Task) -> list[str]:
    """The usual analyses that can take its place, with those on its scale first. A margin ties
    them to that scale."""
    family, refused = task.family, ANALYSES[name]

    def differs(other: str) -> bool:
        return ANALYSES[other].scale(family) != refused.scale(family)

    usual = dict.fromkeys([family.analyses[0], ROBUST_ANALYSIS, "cluster-t"])
    return [
        other
        for other in sorted(usual, key=differs)
        if family.regression in ANALYSES[other].regressions and ANALYSES[other].unit is refused.unit
        if not (task.hypotheses.margin and differs(other))
        if not _problems(other, task)
    ]


def _problems(name: str, task: Task) -> list[str]:
    analysis = ANALYSES[name]
    if task.trial.schedule.model.of_conditions > 1 and not analysis.has_terms:
        return [f"--analysis {name} takes only one condition with an immediate effect."]
    return analysis.problems(task) or _rank_problems(name, task)


def _rank_problems(name: str, task: Task) -> list[str]:
    analysis, trial = ANALYSES[name], task.trial
    if not analysis.can_estimate or trial.clusters > MOST_CLUSTERS:
        return []
    none = np.zeros((trial.cells.clusters, 0))
    traits = cluster_traits(trial.cells) if "covariates" in analysis.settings else none
    if not (lost := _never_estimated(name, task, traits)):
        return []
    start = f"--analysis {name} can never estimate {lost[0].words} in this trial"
    plain = replace(task, fitting=replace(task.fitting, matched_sets=False))
    if not _never_estimated(name, task, none):
        return [
            f"{start}: the covariates that are the same throughout a cluster leave too little to "
            f"tell the arms of its {trial.clusters} clusters apart. Take those out of --covariates."
        ]
    if not (analysis.problems(plain) or _never_estimated(name, plain, traits)):
        return [
            f"{start}: the matched sets leave too little to compare among its {trial.clusters} "
            "clusters. Pass --no-matched-sets."
        ]
    return [
        f"{start}: {trial.clusters} clusters are too few for the model's terms and a standard "
        "error. Use more --clusters."
    ]


def _never_estimated(name: str, task: Task, traits: Floats) -> list[Contrast]:
    analysis, trial = ANALYSES[name], task.trial
    by_set = task.fitting.matched_sets and "matched_sets" in analysis.settings
    shares, is_found = trial.schedule.shares, np.zeros(len(trial.schedule.contrasts), bool)
    if not (traits.size or by_set) and trial.clusters * min(shares) >= 2 * sum(shares):
        return []  # Every cluster has a twin, so what was checked of the arms holds.
    assert analysis.can_estimate
    for dealt in islice(allocations(trial, traits, by_set), ALLOCATIONS):
        is_found |= analysis.can_estimate(task, dealt)
        if is_found.all():
            break
    return [own for own, found in zip(trial.schedule.contrasts, is_found, strict=True) if not found]
