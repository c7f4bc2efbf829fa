"""What a study says. Every field is optional."""

from fractions import Fraction
from math import isclose
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from ehrpower.errors import EhrpowerError, nearest, refuse
from ehrpower.study.fields import (
    Analyses,
    Label,
    Number,
    Numbers,
    Positive,
    Ratio,
    Share,
    Sizes,
    Spreads,
    Text,
    Texts,
    Weights,
    Whole,
    split_list,
)

PHASES = ("baseline", "intervention")
MAX_REPLICATES = 1_000_000
# At a power of a half, this takes 961,400 replicates.
MIN_PRECISION = 0.001
MULTIPLIER_RANGE = (0.0001, 1000)
MAX_QUADRATURE = 50
MAX_STEPS = 50
# Two in each arm: with one, the arm's effect cannot be told from the cluster's own.
MIN_CLUSTERS = 4
MAX_CLUSTERS = 10_000
# Settings that suit only some trials -> the setting that decides it, and its values that do.
ONLY_WITH = {
    "steps": ("design", ("stepped-wedge",)),
    "posterior": ("design", ("parallel",)),
    "balance_on": ("randomization", ("stratified", "mahalanobis", "constrained")),
    "balance_weights": ("randomization", ("mahalanobis", "constrained")),
    "candidates": ("randomization", ("constrained",)),
    "best_share": ("randomization", ("constrained",)),
}


class _Frozen(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    if not TYPE_CHECKING:  # Type checkers should keep seeing the fields as the signature.

        def __init__(self, /, **fields: Any) -> None:
            try:
                super().__init__(**fields)
            except ValidationError as error:
                problems = [_explain(problem, type(self)) for problem in error.errors()]
            except EhrpowerError as error:  # An outcome's own, which stops pydantic short.
                unknown = [key for key in fields if key not in type(self).model_fields]
                extras = ({"type": "extra_forbidden", "loc": [key]} for key in unknown)
                problems = [_explain(each, type(self)) for each in extras] + error.problems
            else:
                return
            refuse(problems)


class _Shared(_Frozen):
    """What a study can say for all its outcomes, and each outcome for itself."""

    type: Text | None = None
    exposure: Text | None = None

    effect_type: Text | None = None
    effects: Annotated[Numbers, Field(min_length=1)] | None = None
    injection: Literal["flip", "redraw"] | None = None
    shift: Number | None = None
    scale: Positive | None = None

    effect_strength: Label | None = None
    effect_from: Annotated[Number, Field(ge=0)] | None = None
    effect_until: Annotated[Number, Field(ge=0)] | None = None
    share_of_records: Share | None = None
    share_of_clusters: Share | None = None

    analysis: Analyses | None = None


SHARED_KEYS = tuple(_Shared.model_fields)


class Outcome(_Shared):
    """One outcome. What it leaves as None, it takes from the study."""

    name: Text
    column: Text | None = None
    """A binary, count or continuous outcome's values; by default the column `NAME`."""
    time: Text | None = None
    """Time from entry to the event or to censoring; by default the column `NAME_time`."""
    event: Text | None = None
    """1 or true for an event; by default the column `NAME_event`."""
    event_date: Text | None = None
    """In place of those two: the event's date or timestamp, which is empty if there was none."""


def _outcomes(value: Any) -> Any:
    items = [value] if isinstance(value, Outcome | dict) else split_list(value)
    if not isinstance(items, list | tuple):
        return items
    return [{"name": item} if isinstance(item, str) else item for item in items]


def _precision(value: float) -> float:
    if not 0 < value < 0.5:
        raise ValueError("it is a half-width above 0 and below 0.5, such as 0.01 for 1 point")
    if value < MIN_PRECISION:
        raise ValueError(
            f"it must be {MIN_PRECISION:g} or more, which can already take nearly the limit of "
            f"{MAX_REPLICATES:,} replicates"
        )
    return value


class Study(_Shared):
    """A planned trial, and where its records are. Fields are named as the command's flags are.

    Wherever a column is expected, one SQL expression will do. A field left as None is found in the
    extract or follows from the outcome type. docs/study.md describes each.
    """

    table: Text | None = None
    where: Text | None = None
    cluster: Text | None = None
    strata: Texts | None = None
    covariates: Texts = ()
    date: Text | None = None
    missing: Literal["refuse", "drop"] = "refuse"

    outcomes: Annotated[tuple[Outcome, ...], BeforeValidator(_outcomes)] = ()
    time: Text | None = None
    event: Text | None = None
    discharge_time: Text | None = None
    admission_date: Text | None = None
    event_date: Text | None = None
    discharge_date: Text | None = None
    lag: Annotated[Number, Field(ge=0)] | None = None
    censor_at: Literal["discharge", "event"] | None = None

    design: Text = "baseline"
    steps: Annotated[Whole, Field(ge=2, le=MAX_STEPS)] | None = None
    clusters: Annotated[Whole, Field(ge=MIN_CLUSTERS, le=MAX_CLUSTERS)] | None = None
    allocation: Ratio | None = None
    posterior: bool | None = None
    period_sd: Spreads = (0.0,)
    baseline_multiplier: Positive | None = None
    intervention_multiplier: Positive | None = None
    extract_months: Positive | None = None
    baseline_months: Positive | None = None
    intervention_months: Positive | None = None
    stratum_multiplier: Label | None = None

    randomization: Text | None = None
    balance_on: Texts | None = None
    balance_weights: Weights | None = None
    candidates: Annotated[Whole, Field(ge=2, le=1_000_000)] | None = None
    best_share: Share | None = None

    group: Text | None = None
    control: Label | None = None
    treated: Label | None = None
    sizes: Sizes | None = None

    estimation: Literal["reml", "ml"] = "reml"
    ties: Literal["breslow", "efron"] | None = None
    quadrature: Annotated[Whole, Field(ge=1, le=MAX_QUADRATURE)] = 1
    working_correlation: Literal["exchangeable", "independence"] = "exchangeable"
    alpha: Annotated[Number, Field(gt=0, lt=1)] = 0.05

    replicates: Annotated[Whole, Field(ge=1, le=MAX_REPLICATES)] = 1000
    precision: Annotated[Number, AfterValidator(_precision)] | None = None
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 2016
    outer_bootstraps: Annotated[Whole, Field(ge=10, le=10_000)] | None = None
    inner_replicates: Annotated[Whole, Field(ge=20, le=MAX_REPLICATES)] | None = None

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        refuse([problem for phase in PHASES if (problem := _length_problem(self, phase))])
        names = [outcome.name.casefold() for outcome in self.outcomes]
        if len(set(names)) < len(names):
            raise EhrpowerError("--outcome lists the same outcome twice. Give each its own name.")
        if len(names) > 1 and (self.time or self.event):
            raise EhrpowerError(
                f"--time and --event describe one outcome, but there are {len(names)}. Name the "
                "columns NAME_time and NAME_event, or list [[outcomes]] in the study file."
            )
        if len(names) > 1 and self.event_date:
            raise EhrpowerError(
                f"--event-date describes one outcome, but there are {len(names)}. Leave it out, "
                "and list the date columns under --outcome."
            )
        return self


def has_clusters(study: Study) -> bool:
    return study.design != "two-sample"


def inner_replicates(study: Study) -> int:
    """For each extract of the outer bootstrap."""
    return study.inner_replicates or min(max(study.replicates // 2, 20), 500)


def flag(key: str) -> str:
    return f"--{key.replace('_', '-')}"


def multiplier(study: Study, phase: str) -> Fraction:
    """The phase's multiplier as the fraction that was meant: 1.15 is 23/20, and 0.333… is 1/3."""
    return Fraction(_multiplier(study, phase)).limit_denominator(10**6)


def _multiplier(study: Study, phase: str) -> float:
    months: float | None = getattr(study, f"{phase}_months")
    if months and study.extract_months:
        return months / study.extract_months
    return getattr(study, f"{phase}_multiplier") or 1.0


def _length_problem(study: Study, phase: str) -> str | None:
    months, given = getattr(study, f"{phase}_months"), getattr(study, f"{phase}_multiplier")
    value, (low, high) = _multiplier(study, phase), MULTIPLIER_RANGE
    if months and not study.extract_months:
        return f"--{phase}-months needs --extract-months, the months that the extract covers."
    if given and not isclose(given, value):
        return (
            f"--{phase}-multiplier is {given:g}, but --{phase}-months over --extract-months is "
            f"{value:g}. Give one or the other."
        )
    if not low <= value <= high:
        return (
            f"The {phase} multiplier is {value:g}, but must be from {low:g} to {high:g}. It is the "
            "period's length over the extract's: 12 months from a 4-month extract is 3."
        )
    return None


def _explain(problem: Any, model: type[BaseModel]) -> str:
    key = str(problem["loc"][0])
    if problem["type"] == "extra_forbidden" and key in Study.model_fields:
        return f"{key!r} is a key of the study, not of an outcome. Move it above [[outcomes]]."
    if (problem["type"], key) == ("extra_forbidden", "power"):
        return "A study has no key 'power'. Give the target as in `ehrpower solve --power 0.9`."
    if problem["type"] == "extra_forbidden":
        owner = "A study" if model is Study else "An outcome"
        return f"{owner} has no key {key!r}. {nearest(key, model.model_fields, 'keys')}"
    if problem["type"] == "missing":
        return f"Each outcome needs a {key!r}."
    if problem["type"] == "too_short":
        return f"{flag(key)} is empty. List at least one, or leave it out."
    reason = problem["msg"].removeprefix("Value error, ").replace("Input should", "it must", 1)
    if str(problem["input"]).endswith("%"):
        example = "0.01 for 1%" if key == "precision" else "0.2 for 20%"
        reason = f"write a fraction, such as {example}"
    setting = flag(key) if model is Study else f"An outcome's {key}"
    return f"{setting} cannot be {problem['input']!r}: {reason[0].lower()}{reason[1:]}."
