"""Takes batches of replicates from their draws to their fits."""

import threading

import numpy as np
import polars as pl

from ehrpower.analyses.catalogue import ANALYSES
from ehrpower.resampling.batch import Batch
from ehrpower.resampling.sampler import Sampler, Trial, arms_frame
from ehrpower.results.records import BatchResult
from ehrpower.study.model import Study


class Simulator:
    """Threads can share it: each gets a sampler, and so a DuckDB, of its own."""

    def __init__(self, study: Study, trial: Trial, keep_weights: bool) -> None:
        self._study, self._trial, self._keep_weights = study, trial, keep_weights
        self._local = threading.local()
        self._fitters = {
            (outcome, name): ANALYSES[name].prepare(study, trial, outcome)
            for outcome in range(len(study.outcomes))
            for name in study.analysis or ()
        }

    def run(self, replicates: range) -> BatchResult:
        if not hasattr(self._local, "sampler"):
            self._local.sampler = Sampler(self._trial)
        batch = self._local.sampler.draw(replicates)
        return BatchResult(
            replicates,
            assignments=arms_frame(replicates, batch.arms),
            fits=pl.concat(self._fit(batch, *key) for key in self._fitters),
            weights=batch.weights if self._keep_weights else None,
        )

    def _fit(self, batch: Batch, outcome: int, analysis: str) -> pl.DataFrame:
        fits = self._fitters[outcome, analysis].fit(batch)
        effects = self._trial.injections[outcome].effects
        frame = pl.DataFrame(
            {
                "effect": np.tile(effects, len(batch.replicates)),
                "replicate": np.repeat(batch.replicates, len(effects)),
                **{name: values.ravel() for name, values in vars(fits).items()},
            },
            nan_to_null=True,
        )
        return frame.with_columns(
            outcome=pl.lit(self._study.outcomes[outcome].name),
            analysis=pl.lit(analysis),
            rejected=(pl.col("p_value") <= self._study.alpha).fill_null(False),
        )
