"""Narrows a study to what a solve hopes for: one effect on each outcome, and a margin to move."""

from ehrpower.defaults import fixes_all
from ehrpower.defaults.hypotheses import NEEDS_A_SIDE
from ehrpower.design.hypotheses import EQUIVALENCE, TWO_SIDED
from ehrpower.errors import EhrpowerError, refuse
from ehrpower.outcomes.effects import effect_type_of
from ehrpower.plan import Plan
from ehrpower.results.truth import Truth
from ehrpower.study.model import Outcome, Study
from ehrpower.study.outcomes import inheriting, outcomes_of, with_outcomes

# It is valid as a ratio and as a difference.
SOME_MARGIN = 0.5


def with_some_margins(study: Study) -> Study:
    """So that the records can be read before a margin is solved for. `with_first_margin` takes away
    those that stand in for none."""
    first = inheriting(study, [*study.outcomes, Outcome(name="any")][0])
    if first.alternative in (None, TWO_SIDED):
        raise EhrpowerError(f"The test is two-sided, and {NEEDS_A_SIDE}")
    if not study.outcomes:
        return study.model_copy(update={"margin": SOME_MARGIN}) if study.margin is None else study
    lacking = [own.name for own in outcomes_of(study) if _lacks_margin(own, first.name)]
    outcomes = (
        own.model_copy(update={"margin": SOME_MARGIN} if own.name in lacking else {})
        for own in study.outcomes
    )
    return study.model_copy(update={"outcomes": tuple(outcomes)})


def _lacks_margin(outcome: Outcome, first: str) -> bool:
    return outcome.margin is None and (outcome.name == first or outcome.alternative == EQUIVALENCE)


def with_first_margin(plan: Plan, given: Study, keeps_others: bool) -> Plan:
    """Only the first outcome's margin is solved for. The others have their own, or none."""
    first, *others = outcomes_of(plan.study)
    margins = [own.margin for own in outcomes_of(given)[1:]] or [given.margin] * len(others)
    others = [
        own.model_copy(update={"margin": margin} if own.alternative else {})
        for own, margin in zip(others, margins, strict=True)
    ]
    refuse(
        [
            f"Only {first.name}'s margin is solved for, and {own.name} needs one too. Give it a "
            "--margin."
            for own in others
            if keeps_others and _lacks_margin(own, first.name)
        ]
    )
    return plan.of(with_outcomes(plan.study, [first, *others]))


def with_margin(study: Study, margin: float | None) -> Study:
    """For its first outcome."""
    first, *others = outcomes_of(study)
    return with_outcomes(study, [first.model_copy(update={"margin": margin}), *others])


def with_hoped_effects(plan: Plan, given: Study, quantity: str) -> Plan:
    """The default effects say nothing of what a trial with a margin or a fixed size hopes for. So
    unless its study lists effects, it has "no effect": no difference, or no side to search on."""
    settled = outcomes_of(plan.study)
    asked = outcomes_of(given) or [inheriting(given, Outcome(name="any"))] * len(settled)

    def hoped(own: Outcome, asked: Outcome) -> Outcome:
        is_default = not (asked.effects or fixes_all(given, asked.effect_of))
        is_idle = bool(own.effect_of) if quantity == "effect" else own.margin is not None
        none = {"effects": (effect_type_of(own).none,)}
        return own.model_copy(update=none) if is_default and is_idle else own

    outcomes = list(map(hoped, settled, asked))
    return plan.of(with_outcomes(plan.study, outcomes))


def with_one_effect_each(plan: Plan) -> Study:
    numbers = range(len(plan.study.outcomes))
    return with_outcomes(plan.study, [with_one_effect(plan, number) for number in numbers])


def with_one_effect(plan: Plan, number: int) -> Outcome:
    """The outcome with this number, with the one effect that leaves something to detect."""
    study, truth, first = plan.study, truth_of(plan, number), plan.trial.schedule.contrasts[0]
    listed, contrast = plan.trial.outcomes[number].effect.sizes, first.name
    effects = tuple(size for size in listed if truth.is_hoped_for(contrast, size))
    if not effects and study.control != study.treated:  # The groups differ already.
        effects = listed
    if len(listed) == 1 and (number or truth.outcome.margin is not None):
        effects = listed
    if not effects and (truth.outcome.alternative or plan.trial.schedule.names_conditions):
        raise EhrpowerError(
            f"For {truth.outcome.name}, the null hypothesis about {first.words} holds at every "
            "listed effect, so no trial has power. Check --effects against --alternative, "
            "--effect-of and the first of --contrasts."
        )
    if len(effects) != 1:
        example = (
            effects[len(effects) // 2] if effects else effect_type_of(truth.outcome).example[2:]
        )
        whose = truth.outcome.name if number else "the study"
        raise EhrpowerError(
            f"The answer depends on the effect, and {whose} has {len(effects) or 'none'}. "
            f"Give the one that you hope for, as in --effects {example}."
        )
    return truth.outcome.model_copy(update={"effects": effects})


def truth_of(plan: Plan, number: int) -> Truth:
    return Truth(outcomes_of(plan.study)[number], plan.trial.schedule, plan.hypotheses[number])
