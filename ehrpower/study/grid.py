"""The points of a grid of what-ifs: a study for each combination of the keys that vary."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any

from ehrpower.errors import EhrpowerError, nearest, refuse
from ehrpower.study.fields import all_of, key_of
from ehrpower.study.model import Study
from ehrpower.study.precedence import EarlierRule, fixed_by, with_earlier_rule
from ehrpower.study.variations import DEFAULT

MAX_POINTS = 1000
_FIXED = ("vary", "labels", "strict", "acknowledge")
# A new one of these sets aside the keys that it has no use for, and so comes after them.
_LAST = ("design", "randomization", "schedule")


@dataclass(frozen=True)
class Point:
    settings: dict[str, Any]
    """The value of each key that varies, as JSON can hold it."""
    study: Study


def points_of(study: Study) -> list[Point]:
    """The last key varies fastest. A study in which nothing varies is its own only point."""
    varied, known = dict(study.vary or ()), [key for key in Study.model_fields if key not in _FIXED]
    refuse(
        [
            f"--vary cannot take {key!r}. {nearest(key, known, 'keys')}"
            for key in varied
            if key not in known
        ]
    )
    if (count := prod(map(len, varied.values()))) > MAX_POINTS:
        raise EhrpowerError(
            f"--vary makes {count:,} points, and the limit is {MAX_POINTS:,}. List fewer values."
        )
    points = dict[str, Point]()
    for values in product(*varied.values()):
        with naming(given := dict(zip(varied, values, strict=True))):
            point = _point(study, given)
        if dict(points.setdefault(repr(point.settings), point).study) != dict(point.study):
            raise EhrpowerError(
                f"Two different points of --vary would both be called {point_text(point.settings)}"
                ". Give each function or outcome a name of its own."
            )
    return _with_lone_values(list(points.values()))


def _point(base: Study, given: Mapping[str, Any]) -> Point:
    changes = {
        key: Study.model_fields[key].default if isinstance(own, str) and own == DEFAULT else own
        for key, own in given.items()
    }
    if "replicates" in base.model_fields_set:  # `replace` would drop it beside a new precision.
        changes.setdefault("replicates", base.replicates)
    first = {key: own for key, own in changes.items() if key not in _LAST}
    study = base.replace(**first, vary=None)
    settings = study.model_dump(mode="json", include=set(given))
    if last := {key: own for key, own in changes.items() if key in _LAST}:
        study = study.replace(**last)
        settings |= study.model_dump(mode="json", include=set(last))
    if "and_where" in given:
        study = study.replace(and_where=all_of(base.and_where, study.and_where))
    if "where" in given and base.where:
        study = with_earlier_rule(study, EarlierRule(base.where, "vary"))
    if "outcomes" in given:
        settings["outcomes"] = [own.name for own in study.outcomes]
    if settings.get("schedule"):
        settings["schedule"] = " / ".join(map(" ".join, settings["schedule"]))
    return Point({key: settings[key] for key in given}, study)


def _with_lone_values(points: list[Point]) -> list[Point]:
    """A key that takes a list, but has one item at every point, has that item as its value."""
    lone = [
        key
        for key in points[0].settings
        if all(isinstance(own := each.settings[key], list) and len(own) == 1 for each in points)
    ]
    return [
        Point(own.settings | {key: own.settings[key][0] for key in lone}, own.study)
        for own in points
    ]


def unused_keys(study: Study, keys: Collection[str]) -> list[str]:
    """Those of `keys` that it has, but that its grid replaces or sets aside at every point."""
    if not study.vary:
        return []
    replaced, points = fixed_by(dict(study.vary)), points_of(study)
    return [
        key
        for key in map(key_of, keys)
        if key != "vary" and getattr(study, key) is not None
        if key in replaced or all(getattr(own.study, key) is None for own in points)
    ]


def value_text(value: Any) -> str:
    """As a user would write it in --vary."""
    if isinstance(value, list | tuple):
        return f"[{','.join(map(value_text, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    return DEFAULT if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)


def point_text(settings: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={value_text(own)}" for key, own in settings.items())


@contextmanager
def naming(settings: Mapping[str, Any]) -> Iterator[None]:
    """Says which point an error is about."""
    try:
        yield
    except EhrpowerError as error:
        where = f"At {point_text(settings)}: " * bool(settings)
        raise EhrpowerError(*(where + own for own in error.problems)) from None
