"""What a design randomizes: whole clusters, or single records, as in a two-sample experiment."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ehrpower.catalogue import DEFAULT_RANDOMIZATION, RANDOMIZATIONS
from ehrpower.design.randomization import Scheme
from ehrpower.design.schedule import Schedule
from ehrpower.errors import TAKE_OUT, EhrpowerError, refuse
from ehrpower.extract.clusters import Clusters, find_clusters
from ehrpower.extract.table import Table
from ehrpower.extract.two_samples import find_two_samples
from ehrpower.study.lengths import PERIOD_KEYS, PHASES, multiplier, takes_span
from ehrpower.study.model import Study
from ehrpower.study.refusals import flag


@dataclass(frozen=True, eq=False)
class Unit:
    words: str
    """It completes "--analysis NAME is for ..."."""
    settings: tuple[str, ...]
    """The keys of a study that have a meaning only with this unit."""
    find: Callable[[Table, Study], Clusters]
    """Finds the units in the user's table."""
    defaults: Callable[[Study], dict[str, Any]]
    """For the keys that the study leaves open. It refuses those that have no meaning here."""
    problems: Callable[[Schedule, Scheme], list[str]] = lambda schedule, scheme: []
    """Why the arms cannot be filled."""


def _cluster_defaults(study: Study) -> dict[str, Any]:
    unused = _given(study, RECORDS.settings)
    refuse([f"{own} is only for {RECORDS.words}. {TAKE_OUT}" for own in unused])
    if study.cluster_month_cost and not (study.extract_months or takes_span(study)):
        raise EhrpowerError(
            "--cluster-month-cost needs the trial's length in months. Pass --extract-months, the "
            "months that the extract covers."
        )
    randomization = study.randomization or DEFAULT_RANDOMIZATION
    RANDOMIZATIONS[randomization]  # It refuses an unknown one.
    multipliers = {f"{phase}_multiplier": float(multiplier(study, phase)) for phase in PHASES}
    return multipliers | {"randomization": randomization}


def _cluster_problems(schedule: Schedule, scheme: Scheme) -> list[str]:
    clusters, shares = scheme.clusters, scheme.shares
    if schedule.first_arm and schedule.arms > clusters:
        return [
            f"--steps is {schedule.arms}, but there are only {clusters} clusters, and each "
            "step needs one. Use fewer --steps, or more --clusters."
        ]
    short = [arm for arm, share in enumerate(shares) if clusters * share < 2 * sum(shares)]
    for arm in short:
        # Arms that borrow from each other can have one cluster. Any other needs its own variance.
        fewest = 1 if schedule.is_stepped or schedule.can_spare(arm) else 2
        if clusters * shares[arm] >= fewest * sum(shares):
            continue
        if len(set(shares)) == 1:
            return [
                f"The trial has {schedule.arms} arms and {clusters} clusters, which leaves an arm "
                f"with under {fewest}. Use fewer arms, or more --clusters."
            ]
        return [
            f"--allocation leaves an arm with under {fewest} of the {clusters} clusters. Use a "
            "more even one, or more --clusters."
        ]
    return scheme.randomization.problems(scheme) if scheme.randomization.problems else []


def _record_defaults(study: Study) -> dict[str, Any]:
    if unused := _given(study, CLUSTERS.settings):
        raise EhrpowerError(
            f"--design {study.design} has no clusters, strata or periods, and takes its size "
            f"from --sizes. Take {', '.join(unused)} out of the command or the study file."
        )
    if (study.control or study.treated) and not study.group:
        raise EhrpowerError("--control and --treated are values of a column. Name it with --group.")
    return {"strata": None}


def _given(study: Study, keys: tuple[str, ...]) -> list[str]:
    """As flags. Saying that there are no strata, or no drift, asks for nothing."""
    values = {key: [getattr(own, key, None) for own in (study, *study.outcomes)] for key in keys}
    return [
        flag(key) for key, own in values.items() if any(own) and own[0] not in (("none",), (0,))
    ]


_OF_CLUSTERS = (
    *("cluster", "strata", "randomization", "share_of_clusters", "extract_months"),
    *("clusters", "allocation", "date", "stratum_multiplier", "months_from_dates"),
    *(f"{phase}_{length}" for phase in PHASES for length in ("multiplier", "months")),
    *PERIOD_KEYS,
    *("period_sd", "arm_terms", "uptake", "carryover", "dropout", "estimand"),
    *("drift", "period_correlation", "matched_sets"),
    *("drop_clusters", "drop_smallest", "cluster_cost", "cluster_month_cost"),
)
_OF_RECORDS = ("group", "control", "treated", "sizes")

CLUSTERS = Unit(
    "a trial with clusters", _OF_CLUSTERS, find_clusters, _cluster_defaults, _cluster_problems
)
RECORDS = Unit("--design two-sample", _OF_RECORDS, find_two_samples, _record_defaults)
