"""Drafts a study that is sure to run on an extract."""

from dataclasses import dataclass
from typing import Any

from ehrpower.database.gateway import Database
from ehrpower.engine.cautions import trial_warnings
from ehrpower.engine.checking import with_some_effects
from ehrpower.engine.defaults import with_defaults
from ehrpower.engine.plan import make_trial
from ehrpower.extract.examining import examine
from ehrpower.extract.profiling import profile_of
from ehrpower.extract.reading import extract_from
from ehrpower.extract.table import Table
from ehrpower.outcomes.effects import effect_type_of
from ehrpower.planning.proposals import propose_columns
from ehrpower.study.model import Outcome, Study
from ehrpower.study.outcomes import outcomes_of, with_outcomes


@dataclass(frozen=True)
class Draft:
    study: Study
    """With its columns and defaults spelled out."""
    proposed: dict[str, Any]
    """The keys whose values were chosen for the user."""
    warnings: list[str]


def draft_study(database: Database, given: Study) -> Draft:
    proposed = propose_columns(Table(database, given.table), given)
    study = with_defaults(with_some_effects(Study(**(dict(given) | proposed))))
    examined = examine(database, study)
    extract = extract_from(examined, study)
    study, outcomes = extract.study, outcomes_of(extract.study)
    if not given.effects:
        profiles = profile_of(examined).outcomes
        outcomes = [_with_effects(*each) for each in zip(outcomes, profiles, strict=True)]
        study = with_outcomes(study, outcomes)
    trial = make_trial(study, extract.cells)
    if dated := proposed.pop("outcomes", None):
        proposed["event_date"] = ", ".join(own.event_date for own in dated)
    return Draft(study, proposed, extract.warnings + trial_warnings(study, trial))


def _with_effects(outcome: Outcome, profile: dict[str, Any]) -> Outcome:
    kind = effect_type_of(outcome)
    unit = profile["sd"] if kind.size == "shift" else None
    effects = tuple(size if unit is None else float(f"{size * unit:.2g}") for size in kind.proposed)
    return outcome.model_copy(update={"effects": effects})
