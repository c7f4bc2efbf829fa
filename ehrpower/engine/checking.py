"""Puts a study through all of a run's checks, without running it."""

from ehrpower.catalogue import DEFAULT_TYPE, DESIGNS, FAMILIES
from ehrpower.database.gateway import Database
from ehrpower.engine.cautions import trial_warnings
from ehrpower.engine.defaults import with_defaults
from ehrpower.engine.plan import make_trial
from ehrpower.errors import EhrpowerError
from ehrpower.extract.examining import examine
from ehrpower.extract.profiling import Profile, profile_of
from ehrpower.extract.reading import Extract, extract_from
from ehrpower.outcomes.effects import EFFECT_TYPES
from ehrpower.resampling.trial import Trial
from ehrpower.study.model import Outcome, Study
from ehrpower.study.outcomes import inheriting


def check(database: Database, study: Study) -> tuple[Profile, tuple[Extract, Trial] | None]:
    """There is a trial if there are no problems."""
    problems: list[str] = []
    try:
        study = with_defaults(with_some_effects(study))
    except EhrpowerError as error:  # The records can be looked at even so.
        problems, study = error.problems, _typed(study)
    try:
        examined = examine(database, study)
    except EhrpowerError as error:
        return Profile(problems=problems + error.problems), None
    profile = profile_of(examined)
    profile.problems[:0] = problems
    if not profile.problems:
        try:
            extract = extract_from(examined, study)
            trial = make_trial(extract.study, extract.cells)
            profile.warnings += trial_warnings(extract.study, trial)
            return profile, (extract, trial)
        except EhrpowerError as error:
            profile.problems += error.problems
    return profile, None


def with_some_effects(study: Study) -> Study:
    """Records are looked at before an effect is chosen, so "no effect" stands in for one."""

    def needed(outcome: Outcome) -> dict[str, tuple[float]]:
        own = inheriting(study, outcome)
        name = own.type or DEFAULT_TYPE
        usual = FAMILIES[name].default_effect if name in FAMILIES else ""
        effect_type = EFFECT_TYPES.get(own.effect_type or usual)
        if own.effects or not effect_type or effect_type.usual:
            return {}
        return {"effects": (effect_type.none,)}

    if not study.outcomes:
        return study.model_copy(update=needed(Outcome(name="any")))
    outcomes = tuple(own.model_copy(update=needed(own)) for own in study.outcomes)
    return study.model_copy(update={"outcomes": outcomes})


def _typed(study: Study) -> Study:
    """With a known design and known types, which is all that reading the records needs."""
    outcomes = tuple(own for own in study.outcomes if own.type in (None, *FAMILIES))
    type_name = study.type if study.type in FAMILIES else DEFAULT_TYPE
    design = study.design if study.design in DESIGNS else "baseline"
    return study.model_copy(update={"type": type_name, "outcomes": outcomes, "design": design})
