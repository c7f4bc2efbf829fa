"""Draws a stored run's replicates again, for `export` and `verify`."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from ehrpower.analyses.analysis import is_custom
from ehrpower.arrays import Floats
from ehrpower.catalogue import ANALYSES
from ehrpower.defaults import with_defaults
from ehrpower.engine.local import split
from ehrpower.engine.memory import footprint_of
from ehrpower.errors import EhrpowerError
from ehrpower.extract.examination import examine
from ehrpower.extract.extract import Extract, extract_from
from ehrpower.history import History, read_history, with_span
from ehrpower.plan import Plan, PlannedAnalysis, checked, plan_of
from ehrpower.refits.model import Model, plain_names
from ehrpower.results.records import StoredRun
from ehrpower.simulation.batch import Batch
from ehrpower.simulation.labels import Labeller, expanded
from ehrpower.simulation.sampler import SAMPLER_VERSION, Sampler
from ehrpower.simulation.samples import Sample, samples
from ehrpower.sources.storage import Storage
from ehrpower.study.fields import MAX_REPLICATES
from ehrpower.study.model import Study
from ehrpower.study.outcomes import analyses_of, outcomes_of, with_outcomes

# Before its name, this makes a custom analysis of one that another program had registered.
_ELSEWHERE = "registered elsewhere:"


def replicate_range(text: str) -> range:
    if match := re.fullmatch(r"\s*(\d{1,9})\s*(?:-\s*(\d{1,9})\s*)?", text):
        first, last = int(match[1]), int(match[2] or match[1])
        if 1 <= first <= last <= MAX_REPLICATES:
            return range(first, last + 1)
    raise EhrpowerError(
        f"--replicate cannot be {text!r}. Give a number or a rising range, such as 7 or 1-20, "
        f"from 1 to {MAX_REPLICATES:,}."
    )


def plan_again(storage: Storage, run: StoredRun, study: Study) -> Plan:
    """`study` is the run's, or has other effects and drifts. No custom analysis is imported."""
    if run.sampler_version != SAMPLER_VERSION:
        raise EhrpowerError(
            f"Run {run.run_id} was drawn by sampler {run.sampler_version}, and this release has "
            f"sampler {SAMPLER_VERSION}, so the rows would not be the ones fitted. Run it again."
        )
    study = with_defaults(Study(**dict(_with_known_analyses(study))))
    # A solve can keep fewer outcomes than it read, and the draws depend on all that were read.
    for reading in filter(None, (study, run.asked and _with_known_analyses(run.asked))):
        extract, history = _records(storage, reading)
        has_other_dates = study.drift and history.fingerprint != run.dates_fingerprint
        if extract and extract.fingerprint == run.extract_fingerprint and not has_other_dates:
            kept = extract.cells.outcomes.filter(pl.col("outcome") < len(study.outcomes))
            extract = replace(extract, cells=replace(extract.cells, outcomes=kept))
            return checked(plan_of(study, extract, history), is_stored=True)
    raise EhrpowerError(
        f"The records of {study.table!r} are not those of run {run.run_id}, so its replicates "
        "cannot be drawn again. Check --db, or run the study again and use that run."
    )


def _records(storage: Storage, study: Study) -> tuple[Extract | None, History]:
    with storage.extract() as database, suppress(EhrpowerError):
        study = with_defaults(with_span(database, study))
        study, extract = extract_from(examine(database, study), study)
        return extract, read_history(database, study, extract) if study.drift else History()
    return None, History()


def _with_known_analyses(study: Study) -> Study:
    def known(name: str) -> str:
        return name if is_custom(name) or name in ANALYSES else _ELSEWHERE + name

    outcomes = [
        own.model_copy(update={"analysis": tuple(map(known, analyses_of(own))) or None})
        for own in outcomes_of(study)
    ]
    return with_outcomes(study, outcomes) if outcomes else study


def stored_name(analysis: PlannedAnalysis) -> str:
    return analysis.name.removeprefix(_ELSEWHERE)


@dataclass(frozen=True)
class Replicate:
    """One outcome of one replicate, under one effect and one treatment of drift."""

    plan: Plan
    outcome: int
    effect: float
    _batch: Batch
    _sample: Sample
    _labeller: Labeller

    @property
    def scenario(self) -> dict[str, Any]:
        """By the columns of `fits`."""
        drift = {"drift": self._batch.drift.name, "period_sd": self._batch.drift.period_sd}
        return {"outcome": self.plan.outcome_names[self.outcome], "effect": self.effect} | drift

    def own(self, fits: pl.DataFrame, replicates: range | None = None) -> pl.DataFrame:
        """The fits of its rows, or of those of other `replicates` of its scenario."""
        numbers = replicates or [self._sample.replicate]
        keys = {name: pl.lit(own) for name, own in self.scenario.items()}
        return fits.filter(pl.col("replicate").is_between(numbers[0], numbers[-1]), **keys)

    @property
    def analyses(self) -> list[PlannedAnalysis]:
        return [own for own in self.plan.analyses if own.outcome == self.outcome]

    @cached_property
    def rows(self) -> pl.DataFrame:
        """As they are exported."""
        return expanded(*self._labeller.cells(self._sample))

    @cached_property
    def plain_names(self) -> dict[str, str]:
        labeller = self._labeller
        return plain_names(
            self.rows.columns, labeller.conditions.values(), labeller.descriptors.values()
        )

    def model(self, analysis: PlannedAnalysis) -> Model:
        task, labeller, names = self.plan.task(analysis), self._labeller, self.plain_names
        schedule, hypotheses, study = task.trial.schedule, task.hypotheses, self.plan.study
        return Model(
            analysis=stored_name(analysis),
            regression=str(task.family.regression),
            covariates=tuple(names[labeller.descriptors[own]] for own in study.covariates),
            conditions={name: names[own] for name, own in labeller.conditions.items()},
            schedule={
                (arm + schedule.first_arm, period): schedule.intensities[arm, period].tolist()
                for arm, period in np.argwhere(schedule.observed).tolist()
            },
            coefficients=1 + task.trial.cells.covariates.shape[1] + schedule.terms.shape[2],
            arm_terms=schedule.arm_terms,
            is_time_averaged=schedule.is_time_averaged,
            contrasts=tuple(own.name for own in schedule.contrasts),
            alternative=hypotheses.alternative,
            margin=hypotheses.margin,
            strictest_alpha=hypotheses.strictest_alpha,
            **vars(replace(analysis.fitting, matched_sets="matched_set" in names.values())),
        )

    def allocations(self, draws: int) -> Iterator[tuple[dict[str, np.ndarray], Floats]]:
        """As `refits.model.Allocations`."""
        at = self._batch.replicates.index(self._sample.replicate)
        labels, first = self._labeller.clusters(self._sample), self.plan.trial.schedule.first_arm
        for arms, weights in self._batch.allocation.alternatives(at, draws):
            yield dict(zip(labels, arms.T + first, strict=True)), weights


def redrawn(plan: Plan, outcomes: range, replicates: range) -> Iterator[Replicate]:
    """Of one of a plan's `parts`. Use each before taking the next."""
    trial, sampler, shows_sets = plan.trial, Sampler(plan.trial), bool(plan.study.matched_sets)
    labellers = {own: Labeller(plan.extract, trial, own, False, shows_sets) for own in outcomes}
    for numbers in split(replicates, footprint_of(trial).pace(jobs=1, limit=None).batch_size):
        for batch in sampler.draw(numbers):
            for outcome, labeller in labellers.items():
                effects = [*trial.outcomes[outcome].effect.sizes] * len(numbers)
                for effect, sample in zip(effects, samples(trial, batch, outcome), strict=True):
                    yield Replicate(plan, outcome, effect, batch, sample, labeller)
