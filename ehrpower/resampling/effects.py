"""Types of effect. Each is a file under sql/injection/ and an entry here."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class EffectType:
    statement: str
    none: float
    """The size at which it changes nothing."""
    usual: tuple[float, ...]
    allows: Callable[[float], bool]
    range: str
    heading: str
    label: Callable[[float], str]


EFFECT_TYPES = {
    "prevented": EffectType(
        statement="injection/prevented",
        none=0.0,
        usual=(0.0, 0.1, 0.2, 0.3),
        allows=lambda effect: 0 <= effect <= 1,
        range="a share of events from 0 to 1: write 0.2 for 20%",
        heading="Events prevented",
        label=lambda effect: f"{100 * effect:.10g}%",
    ),
}


@dataclass(frozen=True)
class Injection:
    """The effects to try on one outcome. A *variant* is a position in `effects`."""

    effect_type: str
    effects: tuple[float, ...]
