"""How long a trial's periods are, from multipliers or from months."""

from collections.abc import Mapping
from fractions import Fraction
from math import isclose
from typing import Any, Protocol

from ehrpower.study.fields import MEASURED, REPLAY

PHASES = ("baseline", "intervention")
PERIOD_KEYS = ("period_multipliers", "period_months")
MULTIPLIER_RANGE = (0.0001, 1000)
_NEEDS_SPAN = (
    "needs --extract-months, the months that the extract covers, or a --date to tell it. Better "
    "still, --months-from-dates takes each cluster's months from its own dates."
)
_SPAN_KEYS = ("extract_months", "months_from_dates")


class Lengths(Protocol):
    """A study, which also has PHASE_months and PHASE_multiplier for each phase."""

    @property
    def date(self) -> str | None: ...
    @property
    def drift(self) -> tuple[str, ...] | None: ...
    @property
    def extract_months(self) -> float | None: ...
    @property
    def months_from_dates(self) -> bool | None: ...
    @property
    def period_multipliers(self) -> tuple[float, ...] | None: ...
    @property
    def period_months(self) -> tuple[float, ...] | None: ...


def follows_dates(study: Lengths) -> bool:
    """Whether it needs the extract's dates to treat drift as it asks."""
    return bool({MEASURED, REPLAY} & set(study.drift or ()))


def takes_span(study: Lengths) -> bool:
    """Whether its dates say how many months the extract covers."""
    in_months = study.period_months or any(getattr(study, f"{own}_months") for own in PHASES)
    is_left_to_dates = study.date and in_months and not study.extract_months
    return follows_dates(study) or bool(study.months_from_dates or is_left_to_dates)


def without_other_span(stored: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """The extract's months are either stated or taken from its dates, and the later way wins."""
    is_given = any(map(given.get, _SPAN_KEYS))
    return {key: own for key, own in stored.items() if not (is_given and key in _SPAN_KEYS)}


def with_some_span(given: Mapping[str, Any]) -> dict[str, Any]:
    """If it has lengths in months and nothing to give the extract's, those come from the dates."""
    in_months = any(map(given.get, ("period_months", *(f"{own}_months" for own in PHASES))))
    is_open = all(given.get(key) is None for key in (*_SPAN_KEYS, "date"))
    return dict(given) | ({"months_from_dates": True} if in_months and is_open else {})


def with_extract_months(study: Lengths, months: float) -> dict[str, float]:
    """The keys that change if its extract covers so many, as the phases' multipliers follow."""
    return {"extract_months": months} | {
        f"{phase}_multiplier": float(_meant(own / months))
        for phase in PHASES
        if (own := getattr(study, f"{phase}_months"))
    }


def multiplier(study: Lengths, phase: str) -> Fraction:
    """The phase's multiplier as the fraction that was meant: 1.15 is 23/20, and 0.333… is 1/3."""
    return _meant(_multiplier(study, phase))


def period_multipliers(study: Lengths) -> tuple[Fraction, ...]:
    """Those that it gives period by period, if any."""
    return tuple(map(_meant, _of_periods(study)))


def _meant(value: float) -> Fraction:
    return Fraction(value).limit_denominator(10**6)


def _of_periods(study: Lengths) -> tuple[float, ...]:
    if study.period_months and study.extract_months:
        return tuple(months / study.extract_months for months in study.period_months)
    return study.period_multipliers or ()


def _multiplier(study: Lengths, phase: str) -> float:
    months: float | None = getattr(study, f"{phase}_months")
    if months and study.extract_months:
        return months / study.extract_months
    return getattr(study, f"{phase}_multiplier") or 1.0


def length_problems(study: Lengths) -> list[str]:
    problems = [*(_phase_problem(study, phase) for phase in PHASES), _period_problem(study)]
    return [problem for problem in problems if problem]


def _period_problem(study: Lengths) -> str | None:
    if study.period_months and study.period_multipliers:
        return "--period-months and --period-multipliers both give the periods' lengths. Keep one."
    if study.period_months and not (study.extract_months or takes_span(study)):
        return f"--period-months {_NEEDS_SPAN}"
    return next(
        filter(None, (_range_problem("A period's", own) for own in _of_periods(study))), None
    )


def _range_problem(whose: str, value: float) -> str | None:
    low, high = MULTIPLIER_RANGE
    if low <= value <= high:
        return None
    return (
        f"{whose} multiplier is {value:g}, but must be from {low:g} to {high:g}. It is the "
        "period's length over the extract's: 12 months from a 4-month extract is 3."
    )


def _phase_problem(study: Lengths, phase: str) -> str | None:
    months, given = getattr(study, f"{phase}_months"), getattr(study, f"{phase}_multiplier")
    value = _multiplier(study, phase)
    if months and not (study.extract_months or takes_span(study)):
        return f"--{phase}-months {_NEEDS_SPAN}"
    if given and not isclose(given, value):
        return (
            f"--{phase}-multiplier is {given:g}, but --{phase}-months over --extract-months is "
            f"{value:g}. Give one or the other."
        )
    return _range_problem(f"The {phase}", value)
