"""What can be solved for: how each changes the study, and which values it can take."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import ceil, exp, floor, inf, isfinite, log, log10
from statistics import mean
from typing import Any

from ehrpower.design.hypotheses import EQUIVALENCE, GREATER, RATIO
from ehrpower.errors import EhrpowerError
from ehrpower.outcomes.effects import (
    EFFECT_TYPES,
    MAX_RATIO,
    EffectType,
    ratio_type,
)
from ehrpower.plan import Plan
from ehrpower.planning.hopes import truth_of, with_margin, with_one_effect, with_one_effect_each
from ehrpower.planning.search import Scale
from ehrpower.study.lengths import MULTIPLIER_RANGE, period_multipliers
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
    """It goes from the size at which the null hypothesis holds. Outcomes that list the same effects
    as the first one move with it."""
    outcomes, kind = outcomes_of(plan.study), plan.trial.outcomes[0].effect.type
    weight, start = _null_size(plan)
    sign, ahead = _direction(plan, weight, start)
    values = plan.trial.cells.outcomes.filter(outcome=0)["y"].to_numpy()
    unit = float(values.std()) if kind.size == "shift" else 1.0
    ends = {"removed": -log(1 - MOST_PREVENTED), "ratio": log(MAX_RATIO / 10), "shift": 100 * unit}
    least, most = 1e-4 * unit, ends[kind.size] - sign * start
    if kind.size == "removed":  # No share is below 0.
        least, most = (max(least, start), most) if sign < 0 else (least, -start)
    if most <= least:
        raise EhrpowerError(
            f"No share of events prevented can show {plan.trial.schedule.contrasts[0].words} to be "
            f"{plan.hypotheses[0].alternative}. Pass --effect-type {ratio_type(outcomes[0])}, or "
            "check --alternative."
        )
    lists = [(own.effect_type, own.effects) for own in outcomes]
    kept = {at: with_one_effect(plan, at) for at, own in enumerate(lists) if own != lists[0]}

    def study_at(size: float) -> Study:
        moved = (own.model_copy(update={"effects": (size,)}) for own in outcomes)
        return with_outcomes(plan.study, [kept.get(at, own) for at, own in enumerate(moved)])

    first = ahead[len(ahead) // 2] if ahead else 0.2 * unit
    return _distance(kind, start, sign, (first, least, most), study_at)


def _direction(plan: Plan, weight: int, start: float) -> tuple[int, list[float]]:
    """Which way to go from `start`, and how far the listed effects are that way. A one-sided test
    says which, or else those effects do. Otherwise it is on past a fixed size, or else towards
    fewer events and higher values."""
    family, effect, _ = plan.trial.outcomes[0]
    side, kind = plan.hypotheses[0].sides[0][1] * weight, effect.type
    gaps = [kind.on_link(size) - start for size in sorted(effect.sizes) if size != kind.none]
    signs = {1 if own > 0 else -1 for own in gaps if abs(own) > 1e-12}
    if len(signs) > 1 and not (side or start):
        raise EhrpowerError(
            f"--effects lists sizes on both sides of {kind.none:g}, so which way to search is in "
            "doubt. List one on the side that you hope for."
        )
    usual = (1 if start > 0 else -1) if start else (-1 if family.has_events else 1)
    sign = side or (signs.pop() if len(signs) == 1 else usual)
    return sign, [sign * own for own in gaps if 1e-12 < sign * own < inf]


def _distance(
    kind: EffectType,
    start: float,
    sign: int,
    span: tuple[float, float, float],
    study_at: Callable[[float], Study],
) -> Quantity:
    """A size of this `kind`, whose strength is its distance from `start` on the link's scale. The
    `span` has the first, the least and the greatest to try."""
    (first, least, most), origin = span, kind.from_link(start)

    def value_of(strength: float) -> float:
        return kind.from_link(start + sign * strength)

    def rounded(strength: float) -> float:
        return abs(kind.on_link(_rounded(value_of(min(strength, most)), round, origin)) - start)

    scale = Scale(first, rounded(least), rounded(most), 1.0, 2, rounded)
    return Quantity(
        scale, lambda value: study_at(_rounded(value, round, origin)), value_of, origin=origin
    )


def _null_size(plan: Plan) -> tuple[int, float]:
    """Which way the listed effect moves the first contrast, and the size, on the link's scale, at
    which that contrast's null hypothesis holds."""
    effect, hypotheses = plan.trial.outcomes[0].effect, plan.hypotheses[0]
    contrast = plan.trial.schedule.contrasts[0]
    weights = truth_of(plan, 0).free_weights(contrast.name)
    if hypotheses.alternative == EQUIVALENCE:
        raise EhrpowerError(
            "Equivalence is easiest to show with no effect, so it has no smallest effect. Use "
            "`solve margin`."
        )
    if not weights.any():
        raise EhrpowerError(
            f"The size of the effect does not move {contrast.words}, which is the first contrast. "
            "List another first in --contrasts, or fix just one of its conditions with --effect-of."
        )
    if len(weights) > 1:
        return 1, 0.0
    fixed = truth_of(plan, 0).value(contrast.name, effect.type.none) if effect.fixed else 0.0
    return int(weights[0]), (_Margins(plan).on_link(hypotheses.margin) - fixed) / float(weights[0])


def margin(plan: Plan, given: Study) -> Quantity:
    """Of the first outcome. It goes out from the true difference, towards the null hypothesis."""
    study, alternative = with_one_effect_each(plan), plan.hypotheses[0].alternative
    (size,), margins = outcomes_of(study)[0].effects or (), _Margins(plan)
    start = margins.from_link(truth_of(plan, 0).value(plan.trial.schedule.contrasts[0].name, size))
    if not isfinite(start):
        raise EhrpowerError(
            "With every event prevented no ratio can be estimated. Give a smaller effect."
        )
    start = abs(start) if alternative == EQUIVALENCE else start
    kind, family = (
        EFFECT_TYPES["rate-ratio" if margins.is_ratio else "shift"],
        plan.trial.outcomes[0].family,
    )
    most = log(MAX_RATIO / 10) if margins.is_ratio else 100 * margins.unit
    if family.is_indicator and not (family.is_timed or margins.is_ratio):  # Of proportions
        most = min(most, MOST_PREVENTED - abs(start))
    span = 0.2 * margins.unit, 1e-4 * margins.unit, most
    return _distance(
        kind, start, -1 if alternative == GREATER else 1, span, partial(with_margin, study)
    )


class _Margins:
    """Goes between the first outcome's margin and its link's scale. A difference in events does so
    only roughly, at the extract's pooled rate, which is enough to guide a search."""

    def __init__(self, plan: Plan) -> None:
        values = plan.task(plan.analyses[0]).values
        y, exposure, records = (values[key].to_numpy() for key in ("y", "exposure", "records"))
        has_events = plan.trial.outcomes[0].family.has_events
        self.is_ratio = outcomes_of(plan.study)[0].margin_scale == RATIO
        self._rate = (
            float(records @ y / (records @ exposure)) if has_events and not self.is_ratio else 0.0
        )
        self.unit = 1.0 if self.is_ratio else self._rate or float(y.std())

    def on_link(self, margin: float) -> float:
        return log(max(1 + margin / self._rate, 0.01)) if self._rate else margin

    def from_link(self, value: float) -> float:
        return self._rate * (exp(value) - 1) if self._rate else value


def duration(plan: Plan, given: Study) -> Quantity:
    """The value is the mean of the observed periods after any baseline, which keep their ratios."""
    study, schedule = with_one_effect_each(plan), plan.trial.schedule
    if study.sizes:
        return _group_size(study, given)
    start = float(mean(schedule.multipliers[at] for at in schedule.intervention_periods))

    def study_at(value: float) -> Study:
        settings: dict[str, Any] = {"intervention_multiplier": value, "intervention_months": None}
        if period_multipliers(study):
            lengths = [float(own) for own in schedule.multipliers]
            for at in schedule.intervention_periods:
                lengths[at] *= value / start
            settings = {"period_multipliers": tuple(lengths), "period_months": None}
        return study.model_copy(update=settings)

    most = min(max(LONGEST, 10 * start), MULTIPLIER_RANGE[1])
    # Where there is a baseline period, its noise stays however long the trial runs.
    scale = Scale(start, min(1 / LONGEST, start), most, 0.3, 1, lambda x: _rounded(x, round))
    return Quantity(scale, study_at)


def clusters(plan: Plan, given: Study) -> Quantity:
    if plan.study.sizes:
        raise EhrpowerError(
            "--design two-sample has no clusters. For its group size, use `solve duration`."
        )
    study, count = with_one_effect_each(plan), plan.trial.cells.clusters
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


def _rounded(value: float, way: Callable[[float], float], origin: float = 0.0) -> float:
    """To `DIGITS` digits, and more if it is that close to the `origin`, which is no effect."""
    size = min(abs(value), abs(value - origin))
    if not size:
        return value
    places = DIGITS - 1 - floor(log10(size))
    return round(way(round(value * 10.0**places, 6)) / 10.0**places, places)


QUANTITIES = {"effect": effect, "duration": duration, "clusters": clusters, "margin": margin}
