"""The effect that a trial hopes for: its types, and what is known of it for one outcome."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import exp, inf, log, prod
from typing import Literal

from ehrpower.outcomes.family import Regression, family_of
from ehrpower.study.conditions import sizes_of
from ehrpower.study.model import Outcome

MAX_RATIO = 1000
MAX_SHIFT = 1e15
REDRAWN = "records are redrawn, at a multiple of each cluster's odds"
UNEVEN_KEYS = (
    "effect_strength",
    "effect_from",
    "effect_until",
    "share_of_records",
    "share_of_clusters",
)
_MEASURES = {Regression.COX: "hazard", Regression.LOGISTIC: "risk", Regression.POISSON: "rate"}
_RATIO = f"a ratio above 0 and up to {MAX_RATIO:,}, where 1 is no effect"


@dataclass(frozen=True)
class EffectType:
    """Each family lists the types that suit it."""

    size: Literal["removed", "ratio", "shift"]
    """What its numbers are: the share of events removed, a ratio, or an amount added."""
    heading: str
    words: str
    """What it does, for a run's assumptions and its report."""
    range: str
    example: str
    proposed: tuple[float, ...]
    """The sizes that `init` writes. Those of a shift are in SDs of the outcome."""
    is_of_odds: bool = False
    settings: tuple[str, ...] = ()
    """The keys of a study that only it heeds."""

    @property
    def none(self) -> float:
        """The size at which it changes nothing."""
        return 1.0 if self.size == "ratio" else 0.0

    @property
    def usual(self) -> tuple[float, ...] | None:
        """The sizes to try if none are given. Only shares of events suit every outcome."""
        return self.proposed if self.size == "removed" else None

    def allows(self, effect: float) -> bool:
        if self.size == "removed":
            return 0 <= effect <= 1
        return 0 < effect <= MAX_RATIO if self.size == "ratio" else abs(effect) <= MAX_SHIFT

    def label(self, effect: float) -> str:
        return f"{100 * effect:.10g}%" if self.size == "removed" else f"{effect:.10g}"

    def on_link(self, effect: float) -> float:
        """As the log of the ratio that it brings, or as the shift itself."""
        if self.size == "shift":
            return effect
        ratio = 1 - effect if self.size == "removed" else effect
        return log(ratio) if ratio else -inf

    def from_link(self, value: float) -> float:
        if self.size == "shift":
            return value
        return 1 - exp(value) if self.size == "removed" else exp(value)

    def at_strength(self, effect: float, strength: float) -> float:
        try:
            return float(effect**strength if self.size == "ratio" else effect * strength)
        except OverflowError:
            return inf


EFFECT_TYPES = {
    "prevented": EffectType(
        "removed",
        "Events prevented",
        "each event is prevented independently",
        "a share of events from 0 to 1: write 0.2 for 20%",
        example="0,0.2",
        proposed=(0.0, 0.1, 0.2, 0.3),
    ),
    "odds-ratio": EffectType(
        "ratio",
        "Odds ratio",
        "records flip, to multiply each cluster's odds",
        _RATIO,
        example="1,0.8",
        proposed=(1.0, 0.9, 0.8, 0.7),
        is_of_odds=True,
        settings=("injection",),
    ),
    "rate-ratio": EffectType(
        "ratio",
        "Rate ratio",
        "events are prevented or added, to multiply each cluster's rate",
        _RATIO,
        example="1,0.8",
        proposed=(1.0, 0.9, 0.8, 0.7),
    ),
    "shift": EffectType(
        "shift",
        "Shift",
        "a constant is added",
        f"a number in the outcome's units, of at most {MAX_SHIFT:g}",
        example="0,0.5",
        proposed=(0.0, 0.1, 0.2, 0.3),
        settings=("scale",),
    ),
    "scale": EffectType(
        "ratio",
        "Scale",
        "values are stretched about each cluster's mean",
        _RATIO,
        example="1,1.5",
        proposed=(1.0, 1.25, 1.5),
        settings=("shift",),
    ),
}


@dataclass(frozen=True)
class Effect:
    """On one outcome, with nothing left open. A *variant* is a position in its `sizes`."""

    type: EffectType
    sizes: tuple[float, ...]
    fixed: Mapping[str, float]
    """The conditions that have one size in every variant."""
    rules: tuple[str, ...]
    """The files of sql/injection/rules/ that inject it."""
    shift: float
    scale: float
    share_of_records: float
    share_of_clusters: float
    effect_from: float
    effect_until: float

    @property
    def named_sizes(self) -> list[tuple[str, EffectType, float]]:
        """The listed sizes and the fixed shift and scale, each with what a message calls it."""
        fixed = {"shift": self.shift, "scale": self.scale}
        return [
            *(("The effect", self.type, size) for size in self.sizes),
            *((f"{name}'s effect", self.type, size) for name, size in self.fixed.items()),
            *((f"--{key}", EFFECT_TYPES[key], size) for key, size in fixed.items()),
        ]

    @property
    def all_sizes(self) -> tuple[float, ...]:
        return (*self.sizes, *self.fixed.values())

    @property
    def only_removes_events(self) -> bool:
        return {*self.rules} <= {"thin", "hazard", "flip", "counts"} and max(self.all_sizes) <= 1

    def by_condition(self, size: float, conditions: Sequence[str]) -> list[float]:
        """Each condition's size, in the variant of this `size`."""
        return [self.fixed.get(name, size) for name in conditions]

    def combined(self, sizes: Sequence[float], shares: Sequence[float]) -> dict[str, object]:
        """What conditions of these `sizes` do together, each at its share: ratios multiply and
        shifts add. Shares `removed` stay apart, as a record's strength scales each one."""
        usual = {"removed": 0.0, "ratio": self.scale, "shift": self.shift}
        acting = [
            (usual | {self.type.size: size}, share)
            for size, share in zip(sizes, shares, strict=True)
            if share
        ]
        removed = [own["removed"] * share for own, share in acting]
        return {
            "removed": max(removed),
            "removed_by_each": removed,
            "ratio": prod(own["ratio"] ** share for own, share in acting),
            "shift": sum(own["shift"] * share for own, share in acting),
        }

    def is_none(self, size: float) -> bool:
        return size == self.type.none and (self.shift, self.scale) == (0, 1)


def effect_of(outcome: Outcome) -> Effect:
    """Here and below, the outcome has its type and its effect's type spelled out."""
    usual_rules = family_of(outcome).effects[str(outcome.effect_type)]
    return Effect(
        effect_type_of(outcome),
        tuple(dict.fromkeys(outcome.effects or ())),  # One that repeats is in several families.
        sizes_of(outcome.effect_of),
        (outcome.injection,) if outcome.injection else usual_rules,
        outcome.shift or 0.0,
        outcome.scale or 1.0,
        outcome.share_of_records or 1.0,
        outcome.share_of_clusters or 1.0,
        -inf if outcome.effect_from is None else outcome.effect_from,
        inf if outcome.effect_until is None else outcome.effect_until,
    )


def effect_type_of(outcome: Outcome) -> EffectType:
    return EFFECT_TYPES[str(outcome.effect_type)]


def measure_of(outcome: Outcome) -> str | None:
    """What its effect multiplies: the hazard, risk, rate or odds. Preventing a share of events
    multiplies a binary outcome's risk, and not its odds."""
    kind = effect_type_of(outcome)
    if kind.size == "shift":
        return None
    return "odds" if kind.is_of_odds else _MEASURES.get(family_of(outcome).regression)


def ratio_text(ratio: float) -> str:
    """As in 0.80 or 0.812."""
    return f"{ratio:.2f}" if round(ratio, 2) == round(ratio, 10) else f"{ratio:.6g}"


def without_effect(outcome: Outcome) -> Outcome:
    """A fixed shift or scale, or a redraw, would change records even at "no effect"."""
    untouched = dict.fromkeys(("shift", "scale", "injection", "effect_of"))
    return outcome.model_copy(update=untouched | {"effects": (effect_type_of(outcome).none,)})


def ratio_type(outcome: Outcome) -> str | None:
    """The type of effect whose sizes are ratios, if this outcome can have one."""
    return next(
        (own for own in family_of(outcome).effects if EFFECT_TYPES[own].size == "ratio"), None
    )


def ratio_hint(outcome: Outcome) -> str:
    """For effects of 1 or more that were read as shares prevented, and may have been ratios."""
    if effect_type_of(outcome).size != "removed" or not (name := ratio_type(outcome)):
        return ""
    return f" If the effects are ratios, pass --effect-type {name}."


def _share_hint(outcome: Outcome) -> str:
    """For a ratio of 0, which may have been meant as nothing prevented."""
    if "prevented" not in family_of(outcome).effects:
        return ""
    return " If the effects are shares of events prevented, pass --effect-type prevented."


def effect_problems(outcome: Outcome) -> list[str]:
    effect = effect_of(outcome)
    if not effect.sizes:
        return [
            f"List the sizes of {outcome.effect_type} to try for {outcome.name}, "
            f"as in --effects {effect.type.example}, where {effect.type.none:g} is no effect."
        ]
    return [
        f"{subject} {size:g} is out of range for {outcome.name}. It must be {own.range}."
        + (ratio_hint(outcome) if size > 1 else "")
        + _share_hint(outcome) * (size == 0 and own is effect.type)
        for subject, own, size in effect.named_sizes
        if not own.allows(size)
    ]
