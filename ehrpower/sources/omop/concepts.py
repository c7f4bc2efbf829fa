"""Outcomes as users define them: sets of concepts, or death."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from ehrpower.errors import EhrpowerError, nearest

DEATH = "death"


@dataclass(frozen=True)
class Item:
    concept: int
    with_descendants: bool = True
    is_excluded: bool = False


@dataclass(frozen=True)
class Definition:
    name: str
    items: tuple[Item, ...]
    """None at all for death."""
    results: tuple[int, ...] = ()
    """The values of a measurement or an observation that count."""


def definitions(outcomes: Sequence[str], values: Sequence[str]) -> list[Definition]:
    """From the texts of --outcome and --values."""
    found: dict[str, Definition] = {}
    for text in outcomes or [DEATH]:
        name, _, concepts = map(str.strip, text.partition("="))
        concepts = concepts or name * (name.lower() == DEATH)
        if not (name and concepts):
            raise EhrpowerError(
                f"--outcome cannot be {text!r}. Write death, or NAME=ID,ID with concept ids, or "
                "NAME=FILE.json with a concept set from ATLAS."
            )
        if name.casefold() in (*found, "discharge"):
            raise EhrpowerError(f"The name {name!r} is taken. Give that outcome another.")
        found[name.casefold()] = Definition(name, _items(concepts))
    for text in values:
        name, _, ids = map(str.strip, text.partition("="))
        if name.casefold() not in found:
            offer = nearest(name, found, "outcomes")
            raise EhrpowerError(f"--values takes NAME=ID,ID, and no outcome is {name!r}. {offer}")
        results = found[name.casefold()].results + concept_ids(ids, "--values")
        found[name.casefold()] = replace(found[name.casefold()], results=results)
    return list(found.values())


def concept_ids(text: str, flag: str) -> tuple[int, ...]:
    ids = re.split(r"[,\s]+", text.strip())
    if not all(re.fullmatch(r"[1-9][0-9]{0,17}", word) for word in ids):
        raise EhrpowerError(
            f"{flag} needs concept ids, such as 132797,4103023, and not {text!r}. They are the "
            "numbers of OMOP's standard concepts, and not ICD codes."
        )
    return tuple(map(int, ids))


def resolved(items: Sequence[Item], descendants: Mapping[int, Sequence[int]]) -> list[int]:
    def ids(is_excluded: bool) -> set[int]:
        part = [item for item in items if item.is_excluded == is_excluded]
        below = (descendants.get(item.concept, ()) for item in part if item.with_descendants)
        return {item.concept for item in part}.union(*below)

    return sorted(ids(False) - ids(True))


def _items(text: str) -> tuple[Item, ...]:
    if text.lower() == DEATH:
        return ()
    if not text.lower().endswith(".json"):
        return tuple(map(Item, concept_ids(text, "--outcome")))
    try:
        content = json.loads(Path(text).expanduser().read_bytes())
        listed = content.get("expression", content)["items"]
        items = tuple(
            Item(
                int(item["concept"]["CONCEPT_ID"]),
                bool(item.get("includeDescendants")),
                bool(item.get("isExcluded")),
            )
            for item in listed
        )
    except (ValueError, LookupError, TypeError, AttributeError):
        items = ()
    if all(item.is_excluded for item in items):
        raise EhrpowerError(
            f"{text} is not a concept set. Export its expression from ATLAS as JSON."
        )
    # includeMapped adds only source concepts, which the standard concept fields never hold.
    return items
