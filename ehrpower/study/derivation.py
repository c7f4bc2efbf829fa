"""The rules of `ehrpower derive`: the [derive] part of a study file."""

from collections.abc import Iterator, Mapping
from datetime import date
from typing import Annotated, Any, Literal

import pydantic
from pydantic import BeforeValidator, Field, Strict

from ehrpower.errors import EhrpowerError, nearest, refuse
from ehrpower.study.fields import Number, Text, Texts, Whole, split_list
from ehrpower.study.model import Study

MAX_DAYS = 36_525
Days = Annotated[Whole, Field(ge=0, le=MAX_DAYS)]
Day = Annotated[Whole, Field(ge=1, le=MAX_DAYS)]
Hours = Annotated[Number, Field(ge=0, le=24 * MAX_DAYS)]
Endings = Annotated[
    tuple[Literal["death", "readmission", "discharge"], ...], BeforeValidator(split_list)
]


def _day(value: Any) -> Any:
    """Pydantic would take a number for seconds since 1970."""
    return date.fromisoformat(value) if isinstance(value, str) else value


_IN_DAYS = "from_day", "until_day", "days_after_discharge"
_IN_HOURS = "from_hour", "until_hour", "hours_after_discharge"
_OF_EVENTS = (
    *("time", "where", "stay_id", "patient_id", "match", "unknown_ids"),
    *("prior_positive", "look_back_days", "same_time"),
)


class _Strict(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(frozen=True, extra="forbid")


class OutcomeRules(_Strict):
    """One of [[derive.outcomes]]."""

    name: Annotated[str, Field(pattern=r"^[A-Za-z][A-Za-z0-9_]*$")]
    type: Literal["survival", "binary", "count"] = "survival"
    events: Text | None = None
    ending: Annotated[tuple[Literal["death", "readmission"], ...], BeforeValidator(split_list)] = ()

    time: Text | None = None
    where: Text | None = None
    stay_id: Text | None = None
    patient_id: Text | None = None
    match: Literal["id", "time"] = "id"
    unknown_ids: Literal["by-time", "unmatched"] = "by-time"
    same_time: Literal["each", "once"] = "each"

    start: Literal["admission", "discharge"] | None = None
    from_day: Day = 1
    until_day: Day | None = None
    days_after_discharge: Days = 0
    from_hour: Hours = 0
    until_hour: Hours | None = None
    hours_after_discharge: Hours = 0

    prior_positive: Literal["exclude", "keep"] | None = None
    look_back_days: Days = 0
    near_end: Literal["censor", "exclude"] | None = None
    competing: Endings | None = None

    @property
    def in_hours(self) -> bool:
        return bool(self.model_fields_set.intersection(_IN_HOURS))

    @property
    def starts_at_discharge(self) -> bool:
        return self.start == "discharge" or "readmission" in self.ending

    @property
    def outlasts_the_stay(self) -> bool:
        return bool(self.days_after_discharge or self.hours_after_discharge)

    @property
    def excludes_prior(self) -> bool:
        usual = "keep" if self.type == "count" else "exclude"
        return bool(self.events) and (self.prior_positive or usual) == "exclude"

    @property
    def needs_whole_window(self) -> bool:
        return self.type == "binary" or self.near_end == "exclude"

    @property
    def competitors(self) -> tuple[str, ...]:
        return ("death",) if self.competing is None else self.competing


class Rules(_Strict):
    """[derive]."""

    stays: Text
    stay_id: Text
    patient_id: Text
    admitted: Text
    discharged: Text
    where: Text | None = None
    eligible: Text | None = None
    time_zone: Text | None = None
    data_end: Annotated[date, Strict(), BeforeValidator(_day)] | None = None
    open_stays: Literal["exclude", "censor"] = "exclude"

    transfer_time: Text | None = None
    merge_within_hours: Hours | None = None
    from_last_row: Texts = ()

    died: Text | None = None
    deaths: Text | None = None
    death_time: Text | None = None
    deaths_patient_id: Text | None = None

    hospital: Text | None = None
    hospitals: Text | None = None
    hospitals_key: Text | None = None

    outcomes: Annotated[tuple[OutcomeRules, ...], Field(min_length=1)]

    @property
    def merges(self) -> bool:
        return self.transfer_time is not None or self.merge_within_hours is not None

    @property
    def knows_deaths(self) -> bool:
        return bool(self.died or self.death_time)


def key_of(outcome: OutcomeRules, key: str) -> str:
    """As messages name one outcome's key."""
    return f"derive.outcomes.{key} of {outcome.name}"


def rules_of(given: Any) -> Rules:
    """From the TOML table, with one error for all that is wrong in it."""
    if not isinstance(given, Mapping):
        raise EhrpowerError("derive must be a table. Put its keys under a line [derive].")
    try:
        rules = Rules.model_validate(given)
    except pydantic.ValidationError as error:
        problems = error.errors()
        # Pydantic also finds a list too short once it has refused the only item.
        real = [own for own in problems if own["type"] != "too_short" or not own["input"]]
        raise EhrpowerError(*(_explain(own, given) for own in real)) from None
    refuse(
        [*_problems(rules), *(text for own in rules.outcomes for text in _of_outcome(rules, own))]
    )
    return rules


def _explain(problem: Any, given: Mapping[str, Any]) -> str:
    first, *rest = problem["loc"]
    is_inner = first == "outcomes" and len(rest) > 1
    key, owner = first, "[derive]"
    if is_inner:
        name = given["outcomes"][rest[0]].get("name", f"number {rest[0] + 1}")
        key, owner = rest[1], f"[[derive.outcomes]] {name}"
    if problem["type"] == "extra_forbidden":
        if is_inner and key in Rules.model_fields:
            cure = "It is a key of [derive], so move it above the first [[derive.outcomes]]."
        elif not is_inner and key in OutcomeRules.model_fields:
            cure = "It is a key of an outcome, so move it under [[derive.outcomes]]."
        elif key in Study.model_fields:
            cure = "It is a key of the study, so move it above [derive]."
        else:
            cure = nearest(key, (OutcomeRules if is_inner else Rules).model_fields, "keys")
        return f"{owner} has no key {key!r}. {cure}"
    if key == "outcomes":
        return "[derive] needs an outcome. Start each with a line [[derive.outcomes]]."
    if problem["type"] == "missing":
        return f"{owner} needs the key {key!r}."
    reason = {
        "name": "use letters, digits and underscores, and start with a letter",
        "data_end": "write the last day that the tables cover, as in 2024-12-31",
    }.get(key, problem["msg"].removeprefix("Value error, ").replace("Input should", "it must", 1))
    return f"In {owner}, {key} cannot be {problem['input']!r}: {reason[0].lower()}{reason[1:]}."


def _problems(rules: Rules) -> Iterator[str]:
    needs = {"deaths": "death_time", "deaths_patient_id": "deaths", "hospitals_key": "hospitals"}
    for key, needed in needs.items():
        if getattr(rules, key) and not getattr(rules, needed):
            yield f"derive.{key} needs derive.{needed}. Add that, or take it out."
    if rules.from_last_row and not rules.merges:
        yield (
            "derive.from_last_row is for stays of several rows. Add derive.transfer_time or "
            "derive.merge_within_hours, or take it out."
        )
    names = [own.name.casefold() for own in rules.outcomes]
    if len(set(names)) < len(names):
        yield "Two of [[derive.outcomes]] have the same name. Give each its own."


def _of_outcome(rules: Rules, own: OutcomeRules) -> Iterator[str]:
    given, owner = own.model_fields_set, f"[[derive.outcomes]] {own.name}"
    if bool(own.events) == bool(own.ending):
        yield (
            f'{owner} needs either events = "TABLE", or ending = "readmission" or "death", and '
            "not both."
        )
        return
    if own.events and not own.time:
        yield f"{owner} needs the key 'time': the column that says when each event happened."
    unused = {
        "an outcome with a table of events": _OF_EVENTS if own.ending else (),
        "an outcome with an ending": ("start",) if own.events else (),
        'type = "survival"': ("competing",) if own.type != "survival" else (),
        'type = "count"': ("same_time",) if own.type != "count" else (),
        'prior_positive = "exclude"': ("look_back_days",) if not own.excludes_prior else (),
        'match = "id"': ("stay_id", "unknown_ids") if own.match == "time" else (),
        "a window that starts at admission": (
            (*_IN_DAYS[:2], *_IN_HOURS[:2]) if own.starts_at_discharge else ()
        ),
    }
    for key in sorted(given):
        if purpose := next((text for text, keys in unused.items() if key in keys), None):
            yield f"{key_of(own, key)} is only for {purpose}. Take it out."
    if own.in_hours and (days := sorted(given.intersection(_IN_DAYS))):
        yield (
            f"{owner} has {days[0]}, in calendar days, and {min(given.intersection(_IN_HOURS))}, "
            "in elapsed hours. Give the whole window in one of them."
        )
    if (own.until_day or MAX_DAYS) < own.from_day or (
        own.until_hour is not None and own.until_hour <= own.from_hour
    ):
        yield f"The window of {owner} closes before it opens. Raise until_day or until_hour."
    if own.type == "binary" and own.near_end == "censor":
        yield (
            f"{key_of(own, 'near_end')} cannot be 'censor', as a flag would count such a stay as "
            'free of the event. Take it out, or use type = "survival".'
        )
    if own.ending and own.type == "count":
        yield f'{owner} cannot count an ending, which comes once. Use type = "binary".'
    if "readmission" in own.ending and own.start == "admission":
        yield f"{key_of(own, 'start')} cannot be 'admission': a readmission follows a discharge."
    if own.starts_at_discharge and not own.outlasts_the_stay:
        yield f"{owner} starts at discharge, so it needs days_after_discharge, such as 30."
    if "death" in (*own.ending, *(own.competing or ())) and not rules.knows_deaths:
        yield f"{owner} needs to know who died. Add derive.died or derive.death_time."
    if own.ending and {*own.ending, "readmission"}.intersection(own.competing or ()):
        yield (
            f"{key_of(own, 'competing')} names the outcome itself, or a readmission, which does "
            "not end its follow-up. Take that out."
        )
    if own.outlasts_the_stay and (own.ending or own.type == "binary") and not rules.data_end:
        yield (
            f"{owner} needs derive.data_end, the last day that the tables cover, as in data_end = "
            "2024-12-31. Without it, a stay near the end could pass for free of the event."
        )
