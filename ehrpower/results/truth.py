"""What is really so in a scenario: whether a contrast's null hypothesis holds, or its opposite."""

from dataclasses import dataclass
from math import isclose

import numpy as np

from ehrpower.arrays import Floats
from ehrpower.design.hypotheses import DIFFERENCE, Hypotheses
from ehrpower.design.schedule import Schedule
from ehrpower.outcomes.effects import UNEVEN_KEYS, effect_of
from ehrpower.outcomes.family import family_of
from ehrpower.study.model import Outcome

# So that a ratio of 0.909 is at the margin of 1 / 1.1.
AT_THE_MARGIN = 0.005


@dataclass(frozen=True)
class Truth:
    """About one outcome. Its methods take a contrast's name, and one of the outcome's effects."""

    outcome: Outcome
    schedule: Schedule
    hypotheses: Hypotheses

    def is_null(self, contrast: str, size: float) -> bool:
        """Whether rejections are type I errors at their likeliest: with no difference, or with one
        right at the margin."""
        if not self.hypotheses.margin:
            return self.has_no_difference(contrast, size)
        value = self.value(contrast, size)
        is_at_margin = (
            isclose(value, own, rel_tol=AT_THE_MARGIN) for own, _ in self.hypotheses.sides
        )
        return self.is_on_scale and any(is_at_margin)

    def is_hoped_for(self, contrast: str, size: float) -> bool:
        """Whether rejections are power, as far as can be told: the trial's claim is then true."""
        if self.is_null(contrast, size):
            return False
        value, sides = self.value(contrast, size), self.hypotheses.sides
        if self.hypotheses.margin and not self._has_units_of_margin:  # Only their signs compare.
            return all(side * value > 0 or side * null < 0 for null, side in sides)
        return all(side * (value - null) > 0 for null, side in sides if side)

    def moves(self, contrast: str) -> bool:
        """Whether the listed effects change it, which they do not if its sizes are all fixed."""
        return bool(self.free_weights(contrast).any())

    def free_weights(self, contrast: str) -> Floats:
        """The weight of the listed effect in each of its rows."""
        fixed = effect_of(self.outcome).fixed
        return np.asarray(
            self._rows(contrast) @ [own not in fixed for own in self.schedule.conditions]
        )

    def has_no_difference(self, contrast: str, size: float) -> bool:
        effect = effect_of(self.outcome)
        rows = self._sizes(contrast, size)
        return all(
            effect.is_none(first) if second is None else first == second for first, second in rows
        )

    def value(self, contrast: str, size: float) -> float:
        """Of a contrast of one row, as the log of the effect's ratio or as its shift."""
        effect = effect_of(self.outcome)

        def on_link(own: float | None) -> float:
            if own is None:
                return 0.0
            return effect.shift if self.outcome.effect_type == "scale" else effect.type.on_link(own)

        first, second = self._sizes(contrast, size)[0]
        return 0.0 if first == second else on_link(first) - on_link(second)

    @property
    def is_on_scale(self) -> bool:
        """Whether `value` is just what the margin is about. A share prevented is no odds ratio,
        and an effect that is uneven, or averaged over a slow uptake, is less than its size."""
        outcome, schedule = self.outcome, self.schedule
        is_of_odds = family_of(outcome).regression.is_of_odds
        is_diluted = schedule.is_time_averaged and min(schedule.uptake) < 1
        is_even = not is_diluted and all(getattr(outcome, key) is None for key in UNEVEN_KEYS)
        return (
            is_even
            and self._has_units_of_margin
            and effect_of(outcome).type.is_of_odds == is_of_odds
        )

    @property
    def _has_units_of_margin(self) -> bool:
        return (self.outcome.margin_scale == DIFFERENCE) == family_of(self.outcome).link.is_additive

    def _rows(self, contrast: str) -> Floats:
        return next(own.weights for own in self.schedule.contrasts if own.name == contrast)

    def _sizes(self, contrast: str, size: float) -> list[tuple[float, float | None]]:
        """The sizes of the two that each of its rows compares. Control's is None."""
        sizes = effect_of(self.outcome).by_condition(size, self.schedule.conditions)
        rows = self._rows(contrast)
        return [
            (sizes[row.argmax()], sizes[row.argmin()] if row.min() < 0 else None) for row in rows
        ]
