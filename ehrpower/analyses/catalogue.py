"""What a study's choice of analyses comes to."""

from collections.abc import Callable
from typing import Any

from ehrpower.catalogue import ANALYSES
from ehrpower.design.designs import schedule_of
from ehrpower.outcomes.family import family_of
from ehrpower.study.fields import analysis_name
from ehrpower.study.model import Outcome, Study
from ehrpower.study.outcomes import outcomes_of

# It suits every outcome and design, and holds its level under drift.
ROBUST = "jackknife"


def analyses_of(outcome: Outcome) -> list[str]:
    return [analysis_name(analysis) for analysis in outcome.analysis or ()]


def is_users(name: str) -> bool:
    """Whether the name is that of a function of the user's own, as in FILE.py:NAME."""
    return ":" in name


def users_analyses(study: Study) -> dict[str, str | Callable[..., Any]]:
    """By name, each as it was given."""
    given = (own for outcome in outcomes_of(study) for own in outcome.analysis or ())
    return {name: own for own in given if is_users(name := analysis_name(own))}


def is_hurt_by_drift(study: Study, name: str) -> bool:
    is_safe = is_users(name) or ANALYSES[name].survives_drift
    return not is_safe and schedule_of(study).compares_within_clusters


def drift_proof(outcome: Outcome) -> str:
    """The analyses to advise where there is drift."""
    mixed = [
        name
        for name, own in ANALYSES.items()
        if name.endswith("-period") and family_of(outcome).regression in own.regressions
    ]
    return " or ".join([*mixed, ROBUST])
