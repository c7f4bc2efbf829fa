"""Takes a batch of replicates through the simulation, the analyses and their decisions."""

import threading
from collections.abc import Sequence

import numpy as np
import polars as pl

from ehrpower.analyses.analysis import Fitter, Task
from ehrpower.results.decisions import decide
from ehrpower.results.records import BatchResult
from ehrpower.simulation.batch import Batch, Draws, arms_frame
from ehrpower.simulation.sampler import Sampler


class Simulator:
    """Threads can share it: each gets a sampler, and so a DuckDB, of its own."""

    def __init__(self, fitters: Sequence[tuple[Task, Fitter]], keep_weights: bool) -> None:
        """The tasks are all of one trial. A fit's `analysis` is its task's position among them."""
        self._trial, self._fitters, self._keep_weights = fitters[0][0].trial, fitters, keep_weights
        self._local = threading.local()

    def run(self, replicates: range) -> BatchResult:
        if not hasattr(self._local, "sampler"):
            self._local.sampler = Sampler(self._trial)
        assignments, fits = [], []
        for batch in self._local.sampler.draw(replicates):
            assignments.append(self._assignments(batch))
            fits += [self._decisions(batch, position) for position in range(len(self._fitters))]
        weights = _weights(batch.draws) if self._keep_weights else None
        return BatchResult(replicates, pl.concat(assignments), pl.concat(fits), weights)

    def _assignments(self, batch: Batch) -> pl.DataFrame:
        arms = arms_frame(batch.replicates, batch.arms + self._trial.schedule.first_arm)
        return arms.drop("trial_cluster").with_columns(
            period_sd=batch.period_sd,
            cluster=batch.draws.sources.ravel(),
            nth=batch.draws.nth.ravel(),
        )

    def _decisions(self, batch: Batch, position: int) -> pl.DataFrame:
        task, fitter = self._fitters[position]
        sizes = self._trial.outcomes[task.outcome].effect.sizes
        return decide(fitter.fit(batch), task.hypotheses).with_columns(
            analysis=position,
            effect=np.tile(sizes, len(batch.replicates)),
            period_sd=pl.lit(batch.period_sd, pl.Float64),
            replicate=np.repeat(batch.replicates, len(sizes)),
        )


def _weights(draws: Draws) -> pl.DataFrame:
    weights = draws.weights
    nth = draws.nth[weights["replicate"] - draws.replicates.start, weights["trial_cluster"]]
    return weights.drop("trial_cluster").with_columns(cluster_copy=nth + 1)
