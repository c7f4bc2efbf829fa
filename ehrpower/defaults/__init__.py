"""Checks every choice that needs no records, and spells out those left open."""

from functools import partial
from typing import Any

from ehrpower.analyses.analysis import is_custom
from ehrpower.catalogue import ANALYSES, CHOICES, DEFAULT_TYPE, DESIGNS, FAMILIES, TYPE_OF_TRIALS
from ehrpower.defaults.drift import drift_problems
from ehrpower.defaults.hypotheses import (
    hypothesis_problems,
    hypothesis_settings,
    with_a_free_condition,
    without_idle_repeats,
    without_usual,
)
from ehrpower.design.designs import schedule_of
from ehrpower.design.units import CLUSTERS
from ehrpower.errors import TAKE_OUT, EhrpowerError, choose, collect, listed, nearest, refuse
from ehrpower.outcomes.effects import EFFECT_TYPES, effect_problems, effect_type_of
from ehrpower.outcomes.family import Family, family_of
from ehrpower.study.model import Outcome, Study
from ehrpower.study.outcomes import analyses_of, inheriting, with_outcomes
from ehrpower.study.refusals import flag

# How a fixed shift or scale goes with the listed effects.
_BESIDE = {
    "shift": ", where it is added to each scale in --effects",
    "scale": ", where it is applied with each shift in --effects",
}


def with_defaults(study: Study) -> Study:
    study, given = (
        _with_records_settings(without_usual(study)),
        study.outcomes or (Outcome(name="the outcome"),),
    )
    design, *outcomes = collect(
        partial(_design_settings, study), *(partial(_settled, study, own) for own in given)
    )
    refuse(
        [
            f"{flag(key)} is only for {suited}. {TAKE_OUT}"
            for key, suited in _unheeded(outcomes).items()
            if getattr(study, key, None) is not None
        ]
    )
    for key in ("effects", "effect_of"):
        heirs = [new for new, old in zip(outcomes, given, strict=True) if getattr(old, key) is None]
        _check_shared_effects(study, key, heirs)
    schedule = schedule_of(study)
    outcomes = [_with_effects(with_a_free_condition(own, schedule)) for own in outcomes]
    outcomes = without_idle_repeats(outcomes)
    refuse([problem for own in outcomes for problem in effect_problems(own)])
    refuse(hypothesis_problems(study, outcomes, schedule))
    refuse(drift_problems(study, outcomes))
    settled = with_outcomes(study, outcomes).model_copy(update=design)
    return settled if study.outcomes else settled.model_copy(update={"outcomes": ()})


def with_some_effects(study: Study) -> Study:
    """Records are looked at before an effect is chosen, so "no effect" stands in for one."""

    def needed(outcome: Outcome) -> dict[str, tuple[float]]:
        own = inheriting(study, outcome)
        name = own.type or DEFAULT_TYPE
        usual = FAMILIES[name].default_effect if name in FAMILIES else ""
        effect_type = EFFECT_TYPES.get(own.effect_type or usual)
        if own.effects or not effect_type or effect_type.usual or fixes_all(study, own.effect_of):
            return {}
        return {"effects": (effect_type.none,)}

    if not study.outcomes:
        return study.model_copy(update=needed(Outcome(name="any")))
    outcomes = tuple(own.model_copy(update=needed(own)) for own in study.outcomes)
    return study.model_copy(update={"outcomes": outcomes})


def fixes_all(study: Study, effect_of: tuple[str, ...] | None) -> bool:
    """Whether it leaves no condition to take the listed effects."""
    return bool(effect_of) and len(effect_of or ()) >= len(schedule_of(study).conditions)


def _with_records_settings(study: Study) -> Study:
    unused = [key for key in ("stays", "stay_order") if getattr(study, key) and not study.patient]
    refuse([f"{flag(key)} is only for --patient. {TAKE_OUT}" for key in unused])
    if not study.trials:
        return study
    if len(study.outcomes) > 1:
        raise EhrpowerError(
            "--trials takes one outcome, as counts do not say which records had several. Run each "
            "on its own with --outcome, or give a row to each combination and use --weight."
        )
    typed = [own.type for own in (*study.outcomes, study) if own.type]
    if typed and typed[0] != TYPE_OF_TRIALS:
        raise EhrpowerError(
            f"--trials is only for --type {TYPE_OF_TRIALS}. If a row stands for several records "
            "with the same outcome, give their number with --weight."
        )
    return study if typed else study.model_copy(update={"type": TYPE_OF_TRIALS})


def _design_settings(study: Study) -> dict[str, Any]:
    unit = DESIGNS[study.design].unit
    if study.conditions and "conditions" not in DESIGNS[study.design].settings:
        raise EhrpowerError(
            "--conditions is only for --design baseline or parallel. In any other trial, name the "
            'conditions in a matrix, as in --schedule "0 A B / 0 0 A / 0 B 0".'
        )
    refuse(
        [
            f"{flag(_typed(study, key))} is only for {flag(by)} {' or '.join(names)}. {TAKE_OUT}"
            for by in ("design", "randomization")
            for key, names in CHOICES[by].heeding().items()
            if getattr(study, key) is not None and getattr(study, by) not in names
        ]
    )
    if study.inner_replicates and not study.outer_bootstraps:
        raise EhrpowerError(f"--inner-replicates is only for --outer-bootstraps. {TAKE_OUT}")
    defaults = unit.defaults(study)
    schedule_of(study)  # For its refusals, which then come together with the outcomes'.
    return defaults


def _typed(study: Study, key: str) -> str:
    return f"no_{key}" if getattr(study, key) is False else key


def _settled(study: Study, given: Outcome) -> Outcome:
    own = inheriting(study, given)
    type_name = own.type or DEFAULT_TYPE
    family = FAMILIES[type_name]
    suited = _suited_analyses(study, family)
    usual_analyses = [name for name in family.analyses if name in suited] or suited
    own = own.model_copy(
        update={
            "type": type_name,
            "effect_type": own.effect_type or family.default_effect,
            "analysis": own.analysis or tuple(usual_analyses[:1]),
        }
    )
    checks = (partial(_check_analysis, study, own, name) for name in analyses_of(own))
    collect(partial(_check_effect_type, own), *checks)

    unsuited = _unheeded([own])
    refuse(
        [
            f"The outcome {own.name!r} sets {key}, which is only for {suited}. Remove it."
            for key, suited in unsuited.items()
            if getattr(given, key) is not None
        ]
    )
    usual = hypothesis_settings(own, given, suited) | {"injection": own.injection or "flip"}
    return own.model_copy(update=usual | dict.fromkeys(unsuited))


def _with_effects(own: Outcome) -> Outcome:
    return own.model_copy(update={"effects": own.effects or effect_type_of(own).usual})


def _unheeded(outcomes: list[Outcome]) -> dict[str, str]:
    """The keys that suit only some outcomes, and none of these -> what each is for."""
    takers = {key: f"--type {listed(names, 'or')}" for key, names in FAMILIES.heeding().items()}
    for name, effect_type in EFFECT_TYPES.items():
        takers |= {
            key: f"--effect-type {name}{_BESIDE.get(key, '')}" for key in effect_type.settings
        }
    parts = [part for own in outcomes for part in (family_of(own), effect_type_of(own))]
    unheeded = {
        key: own for key, own in takers.items() if all(key not in p.settings for p in parts)
    }
    if not any("flip" in family_of(own).effects[str(own.effect_type)] for own in outcomes):
        unheeded.setdefault("injection", "a binary outcome")
    return unheeded


def _check_effect_type(own: Outcome) -> None:
    name = str(own.effect_type)
    if name not in EFFECT_TYPES and "shift" in name and "scale" in name:
        raise EhrpowerError(
            "For both at once, list one and fix the other, as in --effect-type shift --effects "
            "0,0.5 --scale 1.5."
        )
    choose(EFFECT_TYPES, name, "--effect-type")
    if name not in (suited := family_of(own).effects):
        types = [key for key, other in FAMILIES.items() if name in other.effects]
        raise EhrpowerError(
            f"--effect-type {name} is for --type {' or '.join(types)}, but {own.name} is "
            f"{own.type}. Change its type, or use {' or '.join(suited)}."
        )


def _suited_analyses(study: Study, family: Family) -> list[str]:
    unit = DESIGNS[study.design].unit if study.design in DESIGNS else CLUSTERS
    return [
        name
        for name, own in ANALYSES.items()
        if family.regression in own.regressions and own.unit is unit
    ]


def _check_analysis(study: Study, own: Outcome, name: str) -> None:
    if is_custom(name):
        return
    suited = _suited_analyses(study, family_of(own))
    if name not in ANALYSES:
        raise EhrpowerError(
            f"--analysis cannot be {name!r}. {nearest(name, suited, 'choices')} For a custom "
            "analysis, write FILE.py:NAME."
        )
    analysis, cure = ANALYSES[name], f"use {' or '.join(suited)}."
    if family_of(own).regression not in analysis.regressions:
        types = [key for key, other in FAMILIES.items() if other.regression in analysis.regressions]
        raise EhrpowerError(
            f"--analysis {name} is for --type {' or '.join(types)}, but {own.name} is "
            f"{own.type}. Change its type, or {cure}"
        )
    if name not in suited:
        raise EhrpowerError(
            f"--analysis {name} is for {analysis.unit.words}. With this design, {cure}"
        )


def _check_shared_effects(study: Study, key: str, heirs: list[Outcome]) -> None:
    """One list of numbers cannot stand for effects of two types."""
    types = dict.fromkeys([study.effect_type, *(own.effect_type for own in heirs)])
    if getattr(study, key) and len(named := [name for name in types if name]) > 1:
        raise EhrpowerError(
            f"{flag(key)} would be read both as {' and as '.join(named)}. Give each outcome its "
            f"own {key} under [[outcomes]] in the study file, or pick some with --outcome."
        )
