"""What can be solved for: how each changes the study, and which values it can take."""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil, exp, floor, log, log10

from ehrpower.errors import EhrpowerError
from ehrpower.outcomes.effects import MAX_RATIO, effect_of, effect_type_of
from ehrpower.outcomes.family import family_of
from ehrpower.plan import Plan
from ehrpower.planning.search import Scale
from ehrpower.study.lengths import MULTIPLIER_RANGE, multiplier
from ehrpower.study.model import MAX_CLUSTERS, MIN_CLUSTERS, Study
from ehrpower.study.outcomes import outcomes_of, with_outcomes

DIGITS = 3
# No trial is this much longer or larger than its extract, and each step up costs time.
LONGEST, MOST_COPIES, LARGEST_GROUP = 100, 20, 10**6
# With every event prevented no model has a finite estimate.
MOST_PREVENTED = 0.99


@dataclass(frozen=True)
class Quantity:
    """The search sees a *strength*, which is above 0 and raises power. Users see a *value*."""

    scale: Scale
    study_at: Callable[[float], Study]
    """Takes a value."""
    value_of: Callable[[float], float] = float
    is_whole: bool = False
    origin: float = 0.0
    """The value at no strength."""

    def shown(self, strength: float, upward: bool = True) -> float:
        """The value, rounded towards more power, or else towards less."""
        if self.is_whole:
            return ceil(round(strength, 9))
        value = self.value_of(strength)
        rises = self.value_of(strength * 1.01) > value
        return _rounded(value, ceil if rises == upward else floor, self.origin)


def effect(plan: Plan, given: Study) -> Quantity:
    """It goes the way of the listed effects, or else towards fewer events and higher values."""
    study, (outcome, *_) = plan.study, outcomes_of(plan.study)
    kind = effect_type_of(outcome)
    listed = [size for size in outcome.effects or () if size != kind.none]
    signs = {1 if size > kind.none else -1 for size in listed}
    if len(signs) > 1:
        raise EhrpowerError(
            f"--effects lists sizes on both sides of {kind.none:g}, so which way to search is in "
            "doubt. List one on the side that you hope for."
        )
    sign = signs.pop() if signs else (-1 if family_of(outcome).has_events else 1)
    values = plan.trial.cells.outcomes.filter(outcome=0)["y"].to_numpy()
    unit = float(values.std()) if kind.size == "shift" else 1.0
    forms: dict[str, tuple[Callable[[float], float], Callable[[float], float], float]] = {
        "removed": (lambda x: 1 - exp(-x), lambda value: -log(1 - value), -log(1 - MOST_PREVENTED)),
        "ratio": (lambda x: exp(sign * x), lambda value: abs(log(value)), log(MAX_RATIO / 10)),
        "shift": (lambda x: sign * x, abs, 100 * unit),
    }
    value_of, strength_of, most = forms[kind.size]

    def rounded(strength: float) -> float:
        return strength_of(_rounded(value_of(min(strength, most)), round, kind.none))

    def study_at(value: float) -> Study:
        own = outcome.model_copy(update={"effects": (_rounded(value, round, kind.none),)})
        return with_outcomes(study, [own])

    usable = [size for size in listed if kind.size != "removed" or size < 1]
    start = strength_of(sorted(usable)[len(usable) // 2]) if usable else 0.2 * unit
    scale = Scale(start, rounded(1e-4 * unit), rounded(most), 1.0, 2, rounded)
    return Quantity(scale, study_at, value_of, origin=kind.none)


def duration(plan: Plan, given: Study) -> Quantity:
    study = _with_one_effect(plan.study)
    if study.sizes:
        return _group_size(study, given)

    def study_at(value: float) -> Study:
        settings = {"intervention_multiplier": value, "intervention_months": None}
        return study.model_copy(update=settings)

    start = float(multiplier(study, "intervention"))
    most = min(max(LONGEST, 10 * start), MULTIPLIER_RANGE[1])
    # Where there is a baseline period, its noise stays however long the trial runs.
    scale = Scale(start, min(1 / LONGEST, start), most, 0.3, 1, lambda x: _rounded(x, round))
    return Quantity(scale, study_at)


def clusters(plan: Plan, given: Study) -> Quantity:
    if plan.study.sizes:
        raise EhrpowerError(
            "--design two-sample has no clusters. For its group size, use `solve duration`."
        )
    study, count = _with_one_effect(plan.study), plan.trial.cells.clusters
    start = study.clusters or count
    most = min(max(MOST_COPIES * count, 2 * start), MAX_CLUSTERS)
    return Quantity(
        Scale(start, MIN_CLUSTERS, most, 0.5, 1, round),
        lambda value: study.model_copy(update={"clusters": round(value)}),
        is_whole=True,
    )


def _group_size(study: Study, given: Study) -> Quantity:
    """Of the control arm. The arms are equal, or in the ratio of the sizes that were `given`."""
    assert study.sizes
    ratio = given.sizes[1] / given.sizes[0] if given.sizes else 1

    def study_at(value: float) -> Study:
        sizes = round(value), max(ceil(round(value * ratio, 9)), 2)
        return study.model_copy(update={"sizes": sizes})

    start, most = study.sizes[0], max(LARGEST_GROUP, study.sizes[0])
    return Quantity(Scale(start, 2, most, 0.5, 1, round), study_at, is_whole=True)


def _with_one_effect(study: Study) -> Study:
    outcome = outcomes_of(study)[0]
    effects = tuple(size for size in outcome.effects or () if not effect_of(outcome).is_none(size))
    if not effects and study.control != study.treated:  # The groups differ already.
        effects = outcome.effects or ()
    if len(effects) != 1:
        example = effects[len(effects) // 2] if effects else effect_type_of(outcome).example[2:]
        raise EhrpowerError(
            f"The answer depends on the effect, and the study has {len(effects) or 'none'}. Give "
            f"the one that you hope for, as in --effects {example}."
        )
    return with_outcomes(study, [outcome.model_copy(update={"effects": effects})])


def _rounded(value: float, way: Callable[[float], float], origin: float = 0.0) -> float:
    """To `DIGITS` digits, and more if it is that close to the `origin`, which is no effect."""
    size = min(abs(value), abs(value - origin))
    if not size:
        return value
    places = DIGITS - 1 - floor(log10(size))
    return round(way(round(value * 10.0**places, 6)) / 10.0**places, places)


QUANTITIES = {"effect": effect, "duration": duration, "clusters": clusters}
