"""Which of a study file's settings are set aside by the flags, beyond those of the same name."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Literal, TypeVar

from pydantic import BaseModel

from ehrpower.catalogue import CHOICES, GIVEN_DESIGN
from ehrpower.study.fields import keyed, split_list
from ehrpower.study.lengths import PERIOD_KEYS, PHASES
from ehrpower.study.variations import without_keys

Model = TypeVar("Model", bound=BaseModel)


def reconciled(
    stored: Mapping[str, Any], given: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """`stored` without what `given` makes needless, and `given` with what it implies."""
    stored, given = dict(stored), dict(given)
    stored = {key: own for key, own in stored.items() if key not in same_lengths(given)}
    if stored.get("vary") and "vary" not in given:
        stored["vary"] = without_keys(stored["vary"], fixed_by(given))
    if given.get("labels") and stored.get("labels"):  # They add up, and the later wins.
        with suppress(ValueError):  # The study says what is wrong.
            given["labels"] = [*keyed(stored["labels"], ""), *keyed(given["labels"], "")]
    if given.get("acknowledge") and stored.get("acknowledge"):  # So do these.
        with suppress(TypeError, ValueError):
            given["acknowledge"] = [
                code for own in (stored, given) for code in split_list(own["acknowledge"])
            ]
    if given.get("alternative") == "two-sided":  # It has no use for a margin.
        given.setdefault("margin", None)
    if given.get("schedule") is not None:
        given.setdefault("design", GIVEN_DESIGN)
    elif "schedule" in given and stored.get("design") == GIVEN_DESIGN:
        del stored["design"]
    for by in {"design", "randomization"} & given.keys():  # Another has no use for its steps.
        unused = [key for key, names in CHOICES[by].heeding().items() if given[by] not in names]
        stored = {key: value for key, value in stored.items() if key not in unused}
    return stored, given


def same_lengths(keys: Collection[str]) -> set[str]:
    """A length can be in months or a multiplier, and either way replaces both."""
    phases = [{f"{phase}_multiplier", f"{phase}_months"} for phase in PHASES]
    return {key for ways in [*phases, set(PERIOD_KEYS)] if ways & set(keys) for key in ways}


def fixed_by(keys: Collection[str]) -> set[str]:
    """The keys that no longer vary once these are given. A further condition narrows each point."""
    return {*keys, *same_lengths(keys)} - {"and_where"}


@dataclass(frozen=True)
class EarlierRule:
    """The `where` that a study started from, so that a finding can say if it was replaced. It is
    no part of the study, and so all of them are equal."""

    where: str | None = field(default=None, compare=False)
    replaced_by: Literal["flag", "vary", "row"] = field(default="flag", compare=False)


def earlier_rule(study: BaseModel) -> EarlierRule:
    rule: EarlierRule = (study.__pydantic_private__ or {}).get("_earlier_rule", EarlierRule())
    return rule


def with_earlier_rule(study: Model, rule: EarlierRule) -> Model:
    copy = study.model_copy()
    (copy.__pydantic_private__ or {})["_earlier_rule"] = rule  # A study refuses to set anything.
    return copy
