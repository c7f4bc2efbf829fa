"""From what the user asked to what will be run: `resolve(study, source)` gives a `Plan`.

A study can leave nearly everything open. Its plan leaves nothing open, and comes in small parts, so
that each later stage takes only what it needs: the simulation a `Trial`, an analysis a `Task`, and
the decision the `Hypotheses`. None of those three holds a label or a column's name.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import polars as pl

from ehrpower.analyses.analysis import Analysis, Fitting, Task, is_custom
from ehrpower.analyses.refusals import refusals
from ehrpower.catalogue import ANALYSES, DESIGNS, RANDOMIZATIONS
from ehrpower.database.gateway import Database
from ehrpower.defaults import with_defaults
from ehrpower.design.designs import schedule_of
from ehrpower.design.hypotheses import Hypotheses, hypotheses_of
from ehrpower.design.randomization import Scheme
from ehrpower.design.randomization.basic import IN_ORDER
from ehrpower.errors import EhrpowerError, refuse
from ehrpower.extract.examination import Examined, examine
from ehrpower.extract.extract import Extract, extract_from
from ehrpower.extract.flow import read_flow
from ehrpower.finding import Finding, acknowledging
from ehrpower.history import History, read_history, with_span
from ehrpower.outcomes.effects import effect_of
from ehrpower.outcomes.family import family_of
from ehrpower.screening import screen_records, screen_trial
from ehrpower.screening.months import restated_findings
from ehrpower.simulation.feasibility import injection_problems
from ehrpower.simulation.trial import Drift, SimulatedOutcome, Trial
from ehrpower.study.fields import REPLAY, analysis_name
from ehrpower.study.model import BEST_SHARE, CANDIDATES, Study
from ehrpower.study.outcomes import outcomes_of

# Weights are 32-bit integers.
MAX_SAMPLED_RECORDS = 10**9
# One replicate must fit in memory.
MAX_WEIGHTS = 50_000_000


class Source(Protocol):
    """Where the records are: a DuckDB file, a connection or a frame."""

    def extract(self) -> AbstractContextManager[Database]: ...


@dataclass(frozen=True)
class PlannedAnalysis:
    """One analysis of one outcome."""

    outcome: int
    name: str
    given: str | Callable[..., Any]
    """The name, or a custom analysis's own function."""
    fitting: Fitting

    @property
    def built_in(self) -> Analysis | None:
        return None if is_custom(self.name) else ANALYSES[self.name]


@dataclass(frozen=True)
class Plan:
    study: Study
    """With its defaults and columns spelled out. It is what is stored with a run."""
    extract: Extract
    history: History
    trial: Trial
    """It is resampled under every treatment of drift but a replay."""
    analyses: tuple[PlannedAnalysis, ...]
    hypotheses: tuple[Hypotheses, ...]
    """By outcome."""
    findings: tuple[Finding, ...] = ()
    """Those of the study as it was asked, which a changed plan keeps."""

    @property
    def outcome_names(self) -> list[str]:
        return [own.name for own in self.study.outcomes]

    @property
    def custom_analyses(self) -> dict[str, str | Callable[..., Any]]:
        """By name, each as it was given."""
        return {own.name: own.given for own in self.analyses if is_custom(own.name)}

    def task(self, analysis: PlannedAnalysis) -> Task:
        return Task(
            self.trial, analysis.outcome, analysis.fitting, self.hypotheses[analysis.outcome]
        )

    def changed(self, **settings: Any) -> "Plan":
        """Of the same records, with these keys of its study changed. It is not `checked`."""
        return self.of(self.study.model_copy(update=settings))

    def of(self, study: Study) -> "Plan":
        """Likewise, with another study. A replay's periods must keep their lengths."""
        return replace(plan_of(study, self.extract, self.history), findings=self.findings)

    @cached_property
    def replayed(self) -> "Plan | None":
        """The trial on the real months, if the study asks for that. It has records of its own."""
        replay, trial = self.history.replay, self.trial
        if not (replay and REPLAY in (self.study.drift or ())):
            return None
        cells, lengths = replay.extract.cells, trial.schedule.multipliers
        outcomes = cells.outcomes.filter(pl.col("outcome") < len(trial.outcomes))
        multipliers = tuple(own / sum(lengths) for own in lengths)
        trial = replace(
            trial,
            cells=replace(cells, outcomes=outcomes),
            schedule=replace(trial.schedule, multipliers=multipliers, allows_posterior=False),
            scheme=replace(trial.scheme, clusters=self.study.clusters or cells.clusters),
            drifts=(Drift(REPLAY),),
            observed=replay.observed,
        )
        extract = replace(replay.extract, cells=trial.cells)
        return replace(self, extract=extract, history=History(), trial=trial)

    @property
    def parts(self) -> "list[Plan]":
        """A plan for each trial that a replicate runs: the resampled one, and then the replay."""
        return [*[self] * bool(self.trial.drifts), *filter(None, [self.replayed])]

    def resampled(self, trial: Trial) -> "Plan":
        """With another trial, and no replay."""
        return replace(self, trial=trial, history=replace(self.history, replay=None))


def resolve(study: Study, source: Source) -> Plan:
    """Reads the records, and refuses whatever cannot be run, before any work starts."""
    return checked(read_plan(study, source))


def read_plan(study: Study, source: Source) -> Plan:
    """Its settings and records are sound, but it is not `checked`."""
    with_defaults(study)  # Its refusals need no records.
    with source.extract() as database:
        return plan_from(database, study)


def plan_from(database: Database, study: Study, screens: bool = True) -> Plan:
    """Unless it `screens` the records and the trial, it has no findings."""
    asked, study = study, with_defaults(with_span(database, study))
    named, extract = extract_from(examined := examine(database, study), study)
    flow = read_flow(database, examined.table)
    extract = replace(extract, flow=flow)
    plan = plan_of(named, extract, read_history(database, named, extract))
    return screened(plan, records_findings(database, examined, asked, study)) if screens else plan


def records_findings(
    database: Database, examined: Examined, asked: Study, study: Study
) -> tuple[Finding, ...]:
    """`study` is the one that was examined, and `asked` is as it was before `with_span`."""
    restated = acknowledging(restated_findings(examined, asked, study), study.acknowledge or ())
    return restated + screen_records(database, examined, study)


def screened(plan: Plan, of_records: tuple[Finding, ...]) -> Plan:
    """With those findings, and then its trial's."""
    return replace(plan, findings=of_records + screen_trial(plan.study, plan.trial))


def plan_of(study: Study, extract: Extract, history: History | None = None) -> Plan:
    """`study` has its defaults and its columns spelled out."""
    cells, schedule, outcomes = extract.cells, schedule_of(study), outcomes_of(study)
    scheme = Scheme(
        study.randomization or "",
        RANDOMIZATIONS[study.randomization] if study.randomization else IN_ORDER,
        study.clusters or cells.clusters,
        schedule.shares,
        study.balance_weights or (1.0,) * len(study.balance_on or ()),
        study.candidates or CANDIDATES,
        study.best_share or BEST_SHARE,
    )
    simulated = tuple(
        SimulatedOutcome(family_of(own), effect_of(own), bool(own.competing_event))
        for own in outcomes
    )
    history = history or History()
    drifts, censors_at_event = history.drifts(study, schedule), study.censor_at == "event"
    trial = Trial(cells, schedule, scheme, simulated, study.seed, drifts, censors_at_event)
    analyses = tuple(
        PlannedAnalysis(number, name := analysis_name(given), given, fitting_of(study, name))
        for number, outcome in enumerate(outcomes)
        for given in outcome.analysis or ()
    )
    hypotheses = tuple(hypotheses_of(study, own, schedule) for own in outcomes)
    return Plan(study, extract, history, trial, analyses, hypotheses)


def fitting_of(study: Study, analysis: str) -> Fitting:
    ties = study.ties or (Analysis if is_custom(analysis) else ANALYSES[analysis]).ties
    given = study.estimation, ties, study.quadrature, study.working_correlation
    return Fitting(*given, study.correction or "none", bool(study.matched_sets))


def checked(plan: Plan, is_stored: bool = False) -> Plan:
    """Refuses a trial that cannot be drawn, injected, randomized or tested on these records. One
    that `is_stored` may have an analysis whose every fit failed, beside others that worked."""
    trial, names = plan.trial, enumerate(plan.outcome_names)
    refuse(_size_problems(trial)[:1])
    refuse([each for number, name in names for each in injection_problems(trial, number, name)])
    refuse(DESIGNS[plan.study.design].unit.problems(trial.schedule, trial.scheme))
    if not is_stored:
        refuse([each for own in plan.analyses for each in analysis_problems(plan, own)])
    if trial.observed and trial.repeats_clusters:
        raise EhrpowerError(
            f"--clusters is {trial.clusters:,}, but the months to replay have only "
            f"{trial.cells.clusters:,}, and a replay cannot invent one. Lower it, or use --drift "
            "measured."
        )
    if plan.replayed:
        checked(plan.replayed, is_stored)
    return plan


def analysis_problems(plan: Plan, analysis: PlannedAnalysis) -> list[str]:
    return refusals(analysis.name, plan.task(analysis)) if analysis.built_in else []


def _size_problems(trial: Trial) -> list[str]:
    problems, copies = [], max(trial.clusters / trial.cells.clusters, 1)
    for period in trial.schedule.observed_periods:
        quotas = trial.quotas[period]
        start = f"A multiplier of {float(trial.schedule.multipliers[period]):g} draws"
        if (
            drawn := round(copies * sum(quotas) * trial.cells.records_per_unit)
        ) > MAX_SAMPLED_RECORDS:
            problems.append(
                f"{start} {drawn:,} records in period {period}, and the limit is "
                f"{MAX_SAMPLED_RECORDS:,}. Lower it."
            )
        if not any(quotas):
            problems.append(
                f"{start} no {trial.cells.unit}s in period {period}, since the largest stratum "
                f"has only {max(trial.cells.stratum_sizes):,}. Raise it."
            )
    if (
        rows := round(copies * trial.cells.weights_in_a_period * trial.schedule.periods)
    ) > MAX_WEIGHTS:
        problems.append(
            f"These clusters and periods make {rows:,} weights in a replicate, and the limit is "
            f"{MAX_WEIGHTS:,}. Use fewer, or round the times and covariates."
        )
    return problems
