"""Takes batches of replicates from their draws to their fits."""

import threading
from collections.abc import Callable, Mapping

import numpy as np
import polars as pl

from ehrpower.analyses.catalogue import analyses_of, is_users
from ehrpower.analyses.protocol import Fitter, Task
from ehrpower.catalogue import ANALYSES
from ehrpower.resampling.batch import Batch, Draws, arms_frame
from ehrpower.resampling.sampler import Sampler
from ehrpower.resampling.trial import Trial
from ehrpower.results.records import BatchResult
from ehrpower.study.model import Study


class Simulator:
    """Threads can share it: each gets a sampler, and so a DuckDB, of its own."""

    def __init__(
        self,
        trial: Trial,
        fitters: Mapping[tuple[int, str], Fitter],
        alpha: float,
        keep_weights: bool,
    ) -> None:
        """`fitters` go by the outcome's number and the analysis's name."""
        self._trial, self._fitters = trial, fitters
        self._alpha, self._keep_weights = alpha, keep_weights
        self._local = threading.local()

    def run(self, replicates: range) -> BatchResult:
        if not hasattr(self._local, "sampler"):
            self._local.sampler = Sampler(self._trial)
        assignments, fits = [], []
        for batch in self._local.sampler.draw(replicates):
            assignments.append(self._assignments(batch))
            fits += [self._fit(batch, *key) for key in self._fitters]
        weights = _weights(batch.draws) if self._keep_weights else None
        return BatchResult(replicates, pl.concat(assignments), pl.concat(fits), weights)

    def _assignments(self, batch: Batch) -> pl.DataFrame:
        arms = arms_frame(batch.replicates, batch.arms + self._trial.schedule.first_arm)
        return arms.drop("member").with_columns(
            period_sd=batch.period_sd,
            cluster=batch.draws.sources.ravel(),
            nth=batch.draws.nth.ravel(),
        )

    def _fit(self, batch: Batch, number: int, analysis: str) -> pl.DataFrame:
        outcome = self._trial.outcomes[number]
        effects = outcome.effects or ()
        fits = self._fitters[number, analysis].fit(batch)
        return fits.with_columns(
            outcome=pl.lit(outcome.name),
            analysis=pl.lit(analysis),
            effect=np.tile(effects, len(batch.replicates)),
            period_sd=pl.lit(batch.period_sd, pl.Float64),
            replicate=np.repeat(batch.replicates, len(effects)),
            rejected=(pl.col("p_value") <= self._alpha).fill_null(False),
        )


def fitters_of(
    study: Study, trial: Trial, own: Callable[[str, Task], Fitter]
) -> dict[tuple[int, str], Fitter]:
    """`own` prepares the user's analysis of that name."""
    fitters = {}
    for number, outcome in enumerate(trial.outcomes):
        task = Task(study, trial, number)
        for name in analyses_of(outcome):
            fitters[number, name] = (
                own(name, task) if is_users(name) else ANALYSES[name].prepare(task)
            )
    return fitters


def _weights(draws: Draws) -> pl.DataFrame:
    replicate, member = (draws.weights[name].to_numpy() for name in ("replicate", "member"))
    nth = draws.nth[replicate - draws.replicates.start, member]
    return draws.weights.drop("member").with_columns(cluster_copy=nth + 1)
