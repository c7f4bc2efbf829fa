"""Takes a batch of replicates through the simulation, the analyses and their tests."""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import polars as pl

from ehrpower.analyses.analysis import Fitter, Task
from ehrpower.models.fit import INFINITE, NO_VARIATION, STATUS_NAMES
from ehrpower.results.decisions import decide
from ehrpower.results.records import BatchResult
from ehrpower.simulation.batch import Batch, Draws, arms_frame
from ehrpower.simulation.sampler import Sampler
from ehrpower.simulation.trial import Trial

_LOST = [STATUS_NAMES[INFINITE], STATUS_NAMES[NO_VARIATION]]


class Tester:
    """Fits one task, and tests each of its contrasts. Threads share it."""

    def __init__(self, task: Task, prepare: Callable[[Task], Fitter], refits: bool) -> None:
        """One fit serves all the contrasts, so an arm that has no events or no clusters fails them
        all. If it `refits`, each is then tried alone, lest its power depend on what else is
        tested."""
        self.task, self._prepare, self._fitter = task, prepare, prepare(task)
        self._refits = refits and task.tested > 1

    def warm_up(self) -> None:
        """Compiles or loads the fitter, if it can do that without data."""
        getattr(self._fitter, "warm_up", lambda: None)()

    def tests(self, batch: Batch) -> pl.DataFrame:
        """By replicate, variant and contrast."""
        tests = decide(
            self._fitter.fit(batch), self.task.trial.schedule.model.weights, self.task.hypotheses
        )
        if not (self._refits and (is_lost := tests["status"].is_in(_LOST)).any()):
            return tests
        row = np.arange(len(tests))
        fit, contrast = np.divmod(row, len(self._alone))
        both = pl.concat([tests, *(own.tests(batch) for own in self._alone)])
        return both[np.where(is_lost, len(tests) + contrast * (fit[-1] + 1) + fit, row)]

    @cached_property
    def _alone(self) -> list["Tester"]:
        trial = self.task.trial
        schedules = (replace(trial.schedule, contrasts=(own,)) for own in trial.schedule.contrasts)
        tasks = (replace(self.task, trial=replace(trial, schedule=own)) for own in schedules)
        return [Tester(own, self._prepare, refits=False) for own in tasks]


class Simulator:
    """Threads can share it: each gets a sampler, and so a DuckDB, of its own."""

    def __init__(self, trials: Sequence[Sequence[Tester]], keep_weights: bool) -> None:
        """The testers of each trial. A fit's `analysis` is its tester's position among those."""
        self._trials, self._keep_weights, self._local = trials, keep_weights, threading.local()

    @property
    def draws_once(self) -> bool:
        return sum(len(own[0].task.trial.drifts) for own in self._trials) == 1

    def warm_up(self) -> None:
        for testers in self._trials:
            for own in testers:
                own.warm_up()

    def draw(self, replicates: range) -> list[Iterator[Batch]]:
        """Each trial's batches. Take them before this thread draws again."""
        if not hasattr(self._local, "samplers"):
            self._local.samplers = [Sampler(own[0].task.trial) for own in self._trials]
        return [own.draw(replicates) for own in self._local.samplers]

    def run(self, replicates: range, drawn: Sequence[Iterable[Batch]] | None = None) -> BatchResult:
        assignments, fits, weights = [], [], list[pl.DataFrame]()
        for testers, batches in zip(self._trials, drawn or self.draw(replicates), strict=True):
            trial = testers[0].task.trial
            keeps = self._keep_weights and not trial.observed
            for batch in batches:
                named = {
                    "drift": pl.lit(batch.drift.name),
                    "period_sd": pl.lit(batch.drift.period_sd, pl.Float64),
                }
                assignments.append(_assignments(trial, batch).with_columns(**named))
                fits += [
                    _tests(own, batch).with_columns(analysis=position, **named)
                    for position, own in enumerate(testers)
                ]
                if keeps and not (weights and trial.schedule.observes_arms_alike):
                    weights.append(_weights(batch.draws))
        # Under each drift the arms can differ, and with them the periods that are drawn.
        if weights[1:]:
            weights = [pl.concat(weights).unique(maintain_order=True)]
        kept = weights[0] if weights else None
        return BatchResult(replicates, pl.concat(assignments), pl.concat(fits), kept)


def _assignments(trial: Trial, batch: Batch) -> pl.DataFrame:
    arms = arms_frame(batch.replicates, batch.arms + trial.schedule.first_arm)
    cluster = batch.draws.sources.ravel()
    if trial.observed and trial.observed.clusters is not None:
        cluster = trial.observed.clusters[cluster].astype(np.int32)
    return arms.drop("trial_cluster").with_columns(cluster=cluster, nth=batch.draws.nth.ravel())


def _tests(tester: Tester, batch: Batch) -> pl.DataFrame:
    trial = tester.task.trial
    sizes = trial.outcomes[tester.task.outcome].effect.sizes
    names = pl.Series([own.name for own in trial.schedule.contrasts])
    shape = len(batch.replicates), len(sizes), len(names)
    replicate, variant, contrast = np.indices(shape).reshape(3, -1)
    return tester.tests(batch).with_columns(
        effect=np.take(sizes, variant),
        contrast=names.gather(contrast),
        replicate=replicate + batch.replicates.start,
    )


def _weights(draws: Draws) -> pl.DataFrame:
    weights = draws.weights
    nth = draws.nth[weights["replicate"] - draws.replicates.start, weights["trial_cluster"]]
    return weights.drop("trial_cluster").with_columns(cluster_copy=nth + 1)
