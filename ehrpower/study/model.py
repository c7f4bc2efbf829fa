"""What a study says. Every field is optional."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import pydantic
from pydantic import BeforeValidator, Field

from ehrpower.catalogue import GIVEN_DESIGN, DesignName, RandomizationName
from ehrpower.errors import refuse
from ehrpower.keywords import learn_fields, naming_keywords
from ehrpower.study.conditions import Conditions, Contrasts
from ehrpower.study.conflicts import conflicts
from ehrpower.study.descriptions import document
from ehrpower.study.fields import (
    AS_TEXT,
    MAX_REPLICATES,
    Chance,
    Chances,
    ClusterNames,
    Codes,
    Cost,
    DriftNames,
    Label,
    Lengths,
    Number,
    Positive,
    Precision,
    Ratio,
    Share,
    Sizes,
    SomeNumbers,
    SomeTexts,
    Spreads,
    Takes,
    Text,
    Texts,
    Weights,
    Whole,
    default,
    split_list,
    takes_fields,
)
from ehrpower.study.labels import Labels, SomeLabels
from ehrpower.study.lengths import length_problems, without_other_span
from ehrpower.study.matrices import GivenMatrix
from ehrpower.study.outcome_model import SHARED_KEYS as SHARED_KEYS
from ehrpower.study.outcome_model import Frozen, Shared
from ehrpower.study.outcome_model import Outcome as Outcome
from ehrpower.study.precedence import EarlierRule, reconciled, with_earlier_rule
from ehrpower.study.saving import save_study
from ehrpower.study.variations import SomeVariations, Variations

MAX_QUADRATURE = 50
MAX_STEPS = 50
# Two in each arm: with one, the arm's effect cannot be told from the cluster's own.
MIN_CLUSTERS = 4
MAX_CLUSTERS = 10_000
CANDIDATES, BEST_SHARE = 10_000, 0.1
# These change no simulated trial, so a run with others can still be continued.
DESCRIPTIVE_KEYS = ("cluster_cost", "cluster_month_cost", "labels", "strict", "acknowledge")


def _outcomes(value: Any) -> Any:
    items = [value] if isinstance(value, Outcome | dict) else split_list(value)
    if not isinstance(items, list | tuple):
        return items
    return [{"name": item} if isinstance(item, str) else item for item in items]


class Study(Shared):
    """A planned trial, and where its records are. Fields are named as the command's flags are.

    Every field is optional. One left as None is found in the extract or follows from the outcome
    type. Wherever a column is expected, one SQL expression will do, and wherever a list is, one
    item. A study cannot be changed: `replace` makes a changed copy.

    Example:
        Study(outcomes="infection", effects=[0, 0.2], covariates=["age", "sex"])
    """

    table: Text | None = None
    """The table or view of records. Default: baseline, or the only one."""
    where: Text | None = None
    """Use only these records, as in "age >= 18"."""
    and_where: Text | None = None
    """A further condition, which narrows `where` and does not replace it."""
    cluster: Text | None = None
    """The unit that is randomized. Default: hospital."""
    drop_clusters: Takes[int | SomeTexts | Sequence[int] | None, ClusterNames | None] = default(
        None
    )
    """Leave out these clusters, by name."""
    drop_smallest: Annotated[Whole, Field(ge=0, le=MAX_CLUSTERS)] | None = None
    """Leave out this many clusters: those with the fewest eligible records."""
    strata: Takes[SomeTexts | None, Texts | None] = default(None)
    """Resample within cluster x these columns. Default: ward_type; or say none."""
    covariates: Takes[SomeTexts, Texts] = default(())
    """Adjust for these columns: numbers linearly, text as factors."""
    date: Text | None = None
    """Each record's date, year or period number, by which drift is measured."""
    missing: Literal["refuse", "drop"] = "refuse"
    """refuse (default) or drop records with missing values."""
    patient: Text | None = None
    """The patient's id. Patients are then resampled whole, with all of their records."""
    stays: Literal["all", "first"] | None = None
    """With `patient`: all of each patient's stays (default), or only the first in each cluster."""
    stay_order: Text | None = None
    """A date or number that puts a patient's stays in order. Default: `date`, or the admission."""
    weight: Text | None = None
    """The number of records that a row stands for. Default: 1."""
    trials: Text | None = None
    """A row's number of records, among which a binary outcome's column counts the events."""

    outcomes: Takes[
        str | Outcome | Sequence[str | Outcome],
        Annotated[tuple[Outcome, ...], BeforeValidator(_outcomes)],
    ] = default(())
    """Each outcome's column; for survival, picks among NAME_time, NAME_event pairs."""
    time: Text | None = None
    """Time to the event or to censoring. Default: time."""
    event: Text | None = None
    """1 for an event, as in "status = 'Expired'". Default: event."""
    discharge_time: Text | None = None
    """Time to discharge. Default: discharge_time, if there is one."""
    admission_date: Text | None = None
    """Times are in days from this. Default: admission_date."""
    event_date: Text | None = None
    """The event's date, which is empty if there was none. Default: event_date."""
    discharge_date: Text | None = None
    """Where a stay with no event ends. Default: discharge_date."""
    lag: Annotated[Number, Field(ge=0)] | None = None
    """Start the time at risk this many days (or units of `time`) later."""
    censor_at: Literal["discharge", "event"] | None = None
    """Censor a prevented event at discharge (default) or event."""

    design: Annotated[DesignName, AS_TEXT] = "baseline"
    """Which arm is treated when. Default: baseline, a baseline period and then a trial."""
    schedule: Takes[str | os.PathLike[str] | Iterable[Any] | None, GivenMatrix | None] = default(
        None
    )
    """In place of `design`: a row for each arm and an entry for each period, as in "0 0 / 0 A /
    0 B", or a CSV file of them. An entry is 0, 1, A, A+B, 0.5*A, or . if it is not observed."""
    conditions: Takes[SomeTexts | None, Conditions | None] = default(None)
    """Give a baseline or parallel trial a control arm and an arm for each of these, as in A,B."""
    arm_terms: bool | None = None
    """Give the model a term for the arm. Default: only in the baseline design."""
    steps: Annotated[Whole, Field(ge=2, le=MAX_STEPS)] | None = None
    """How many times clusters cross over in a stepped wedge."""
    clusters: Annotated[Whole, Field(ge=MIN_CLUSTERS, le=MAX_CLUSTERS)] | None = None
    """Draw this many clusters from the extract's. Default: all of them."""
    allocation: Takes[str | Sequence[float] | None, Ratio | None] = default(None)
    """Treated to control clusters, such as 2:1, or each arm's share in order. Default: equal."""
    posterior: bool | None = None
    """Where arms are compared only between clusters, draw clusters' true rates. Default: on."""
    baseline_multiplier: Positive | None = None
    """The baseline period's length over the extract's. Default: 1."""
    intervention_multiplier: Positive | None = None
    """The intervention period's length over the extract's. Default: 1."""
    extract_months: Positive | None = None
    """Months that the extract covers, for `baseline_months` and `intervention_months`."""
    months_from_dates: bool | None = None
    """In place of `extract_months`: take each cluster's months from its records' dates."""
    baseline_months: Positive | None = None
    """Months before randomization, in place of `baseline_multiplier`."""
    intervention_months: Positive | None = None
    """Months of each period after any baseline: of each step, in a stepped wedge."""
    period_multipliers: Takes[SomeNumbers | None, Lengths | None] = default(None)
    """Each period's length over the extract's, or one for all. Default: the two phases' lengths."""
    period_months: Takes[SomeNumbers | None, Lengths | None] = default(None)
    """Each period's months, or one number for all, in place of `period_multipliers`."""
    stratum_multiplier: Takes[str | float | None, Label | None] = default(None)
    """Each stratum's own multiplier, times the period's. Default: 1."""

    drift: Takes[SomeTexts | None, DriftNames | None] = default(None)
    """Run side by side: none (default), measured from `date`, or a replay of the real months."""
    period_sd: Takes[SomeNumbers, Spreads] = default((0.0,))
    """A stated drift: the SD of a cluster's log rate, log odds or mean by period. Default: 0."""
    period_correlation: Chance | None = None
    """The correlation of `period_sd`'s drift between neighbouring periods. Default: 0."""

    uptake: Takes[SomeNumbers | None, Chances | None] = default(None)
    """The share of its effect that a condition has in its first, second... period. Default: 1."""
    carryover: Chance | None = None
    """The share of a condition's effect that stays for one period after it stops. Default: 0."""
    dropout: Chance | None = None
    """Each cluster's chance of leaving the trial after randomization. Default: 0."""

    randomization: Annotated[RandomizationName, AS_TEXT] | None = None
    """How clusters get their arms. Default: matched-pairs."""
    balance_on: Takes[SomeTexts | None, Texts | None] = default(None)
    """Columns to stratify by, or to balance. Default: size,rate."""
    balance_weights: Takes[SomeNumbers | None, Weights | None] = default(None)
    """How much each of `balance_on` counts. Default: equally."""
    candidates: Annotated[Whole, Field(ge=2, le=1_000_000)] | None = None
    """Allocations that constrained randomization scores. Default: 10000."""
    best_share: Share | None = None
    """The share of `candidates` that it picks among. Default: 0.1."""

    group: Text | None = None
    """The column of the earlier experiment's groups. Default: all records are one."""
    control: Takes[str | float | None, Label | None] = default(None)
    """The group that the control arm is drawn from."""
    treated: Takes[str | float | None, Label | None] = default(None)
    """The group that the treated arm is drawn from."""
    sizes: Takes[int | Iterable[int] | None, Sizes | None] = default(None)
    """The sizes of two samples, control and then treated. Default: the groups' own."""

    estimation: Literal["reml", "ml"] = "reml"
    """cox-frailty's cluster variance by reml (default) or ml."""
    ties: Literal["breslow", "efron"] | None = None
    """breslow (cox-frailty's default) or efron (the other Cox models')."""
    quadrature: Annotated[Whole, Field(ge=1, le=MAX_QUADRATURE)] = 1
    """Points for glmm and glmm-nb. Default: 1, which is Laplace."""
    working_correlation: Literal["exchangeable", "independence"] = "exchangeable"
    """For gee: exchangeable (default) or independence."""
    correction: Literal["none", "kc", "md", "fg"] | None = None
    """For gee and cox-robust with few clusters: none (default), kc, md or fg."""
    matched_sets: bool | None = None
    """Adjust the analysis for the sets in which clusters were randomized. Default: off."""
    estimand: Literal["immediate", "time-averaged"] | None = None
    """immediate (default), or time-averaged: the mean effect over the periods of exposure."""
    contrasts: Takes[SomeTexts | None, Contrasts | None] = default(None)
    """What to test, as in A,B,B-A,global. Default: each condition against control."""
    adjust: Literal["none", "bonferroni", "holm", "hochberg", "sequence"] | None = None
    """For testing several outcomes or contrasts: none (default), bonferroni, holm, hochberg, or
    sequence, which tests them in order and stops at the first failure."""
    alpha: Annotated[Number, Field(gt=0, lt=1)] = 0.05
    """The significance level, which is not halved for a one-sided test. Default: 0.05."""

    replicates: Annotated[Whole, Field(ge=1, le=MAX_REPLICATES)] = 1000
    """Trials to simulate. Default: 1000, which gives power to within about 3 points."""
    precision: Precision | None = None
    """Run until every interval's half-width is this small, as in 0.01. `replicates` is then a
    cap."""
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 2016
    """The same seed gives the same answer. Default: 2016."""
    outer_bootstraps: Annotated[Whole, Field(ge=10, le=10_000)] | None = None
    """Resample the extract this often, say 30, for a wider interval with its own noise."""
    inner_replicates: Annotated[Whole, Field(ge=20, le=MAX_REPLICATES)] | None = None
    """For each of `outer_bootstraps`. Default: half of `replicates`, up to 500."""

    strict: bool | None = None
    """Refuse to run if the records or the study are probably not what was meant. Default: off."""
    acknowledge: Takes[SomeTexts | None, Codes | None] = default(None)
    """The codes of findings that you have looked into, as in duplicate-rows. They stop no run."""

    vary: Takes[SomeVariations | None, Variations | None] = default(None)
    """A grid of what-ifs, as in clusters=20,30: a run for each combination of the keys' values."""
    cluster_cost: Cost | None = None
    """What it costs to have a cluster in the trial. A grid marks its cheapest design."""
    cluster_month_cost: Cost | None = None
    """What each month of a cluster's time in the trial costs."""
    labels: Takes[SomeLabels | None, Labels | None] = default(None)
    """The report's words for an outcome, a condition or a unit, as in mrsa="MRSA infection"."""

    _earlier_rule: EarlierRule = pydantic.PrivateAttr(default_factory=EarlierRule)

    @takes_fields
    @naming_keywords
    def replace(self, /, **changes: Any) -> "Study":
        """A checked copy, in which `changes` win as flags do over a study file.

        So new `effects` replace the outcomes' own too, and `intervention_months` sets aside an
        `intervention_multiplier`.
        """
        kept = _unchecked(self)
        if changes.get("precision"):  # Replicates beside it would be a cap that was not meant.
            kept.pop("replicates", None)
        return with_earlier_rule(overruled(kept, changes), self._earlier_rule)

    @naming_keywords
    def save(self, path: str | os.PathLike[str], *, replace: bool = False) -> Path:
        """Write it as a study file, for `read_study` or `ehrpower run`, and return its path.

        Args:
            path: The TOML file.
            replace: Replace a study file that is there. Its comments are not kept.
        """
        return save_study(self, path, replace)

    @pydantic.model_validator(mode="before")
    @classmethod
    def _with_design(cls, fields: Any) -> Any:
        is_given = isinstance(fields, dict) and fields.get("schedule") is not None
        return {"design": GIVEN_DESIGN} | fields if is_given else fields

    @pydantic.model_validator(mode="after")
    def _check_together(self) -> Self:
        refuse([] if self.vary else length_problems(self))  # Its points are checked in turn.
        refuse(conflicts(self)[:1])
        return self


def overruled(stored: Mapping[str, Any], given: Mapping[str, Any]) -> Study:
    """The study of both, without what `given` makes needless in `stored`."""
    stored, given = reconciled(without_other_span(stored, given), given)
    shared = dict.fromkeys(given.keys() & set(SHARED_KEYS))
    defined = Study(outcomes=stored.get("outcomes", ())).outcomes if "outcomes" in given else ()
    study = Study(**(stored | given))
    by_name = {own.name.casefold(): own.model_copy(update=shared) for own in defined}

    def settled(own: Outcome) -> Outcome:
        if "outcomes" not in given:
            return own.model_copy(update=shared)
        is_name = own.model_fields_set == {"name"}  # It picks one, which keeps its columns.
        return by_name.get(own.name.casefold(), own) if is_name else own

    return study.model_copy(update={"outcomes": tuple(map(settled, study.outcomes))})


def _unchecked(value: Any) -> Any:
    """The fields that were set, as plain values, since `model_copy` checks none of them."""
    if isinstance(value, Frozen):
        given = value.model_fields_set
        return {key: _unchecked(own) for key, own in vars(value).items() if key in given}
    return tuple(map(_unchecked, value)) if isinstance(value, list | tuple) else value


def inner_replicates(study: Study) -> int:
    """For each extract of the outer bootstrap."""
    return study.inner_replicates or min(max(study.replicates // 2, 20), 500)


Frozen.whole = Study
document(Study, SHARED_KEYS)
document(Outcome, SHARED_KEYS)
learn_fields(Study.model_fields)
