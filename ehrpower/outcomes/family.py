"""All that the rest of the engine needs to know about a type of outcome."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum

import polars as pl

from ehrpower.catalogue import FAMILIES
from ehrpower.extract.roles import FindOutcomes
from ehrpower.outcomes.links import Link
from ehrpower.study.model import Outcome


class Regression(StrEnum):
    """The usual model of an outcome. An analysis lists those that it can fit, and so takes any
    family that has one of them."""

    COX = "Cox"
    LOGISTIC = "logistic"
    POISSON = "Poisson"
    LINEAR = "linear"
    ORDINAL = "proportional-odds"

    @property
    def is_of_odds(self) -> bool:
        return self in (Regression.LOGISTIC, Regression.ORDINAL)


@dataclass(frozen=True, kw_only=True, eq=False)
class Family:
    """Within the engine every record has a `y` and an `exposure`: an event and its time, a count
    and what it was counted over, or a value and 1."""

    description: str
    """It completes "The outcome is infection (...)" in a report."""

    find_columns: FindOutcomes
    """Finds the outcomes in the user's table, and says how to check their values."""
    settings: tuple[str, ...]
    """The keys of a study that it heeds, among those that only some types do."""
    exported: Mapping[str, pl.Expr]
    """Its columns in an export, from `y` and `exposure`."""

    link: Link
    """The scale on which clusters' rates differ and drift."""
    summary: str
    """What a cluster's total of `y` over its total of `exposure` is called."""
    has_events: bool = True
    """Whether `y` counts events, as opposed to measuring something."""
    is_indicator: bool = False
    """Whether `y` is only ever 0 or 1."""
    is_timed: bool = False
    """Whether `exposure` is the time to the event or to censoring."""

    effects: Mapping[str, tuple[str, ...]]
    """Its types of effect, the default first, each with the rules in sql/injection/rules/ that
    inject it."""
    rate_shift_rules: tuple[str, ...]
    """The rules that move a cluster's records to another true rate, as drift does."""
    effect_words: str | None = None
    """What an effect does to its records, if the effect's type does not say."""

    regression: Regression
    analyses: tuple[str, ...]
    """A study that names no analysis gets the first of these that suits its design."""

    @property
    def default_effect(self) -> str:
        return next(iter(self.effects))


def family_of(outcome: Outcome) -> Family:
    """The outcome has its type spelled out."""
    return FAMILIES[str(outcome.type)]
