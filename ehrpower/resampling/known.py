"""Answers a randomization's questions about the batch that was drawn last."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ehrpower.arrays import Floats, Ints
from ehrpower.database.gateway import Database
from ehrpower.design.randomization.allocation import Scheme
from ehrpower.extract.balance import SUMMARIES
from ehrpower.resampling.batch import Draws
from ehrpower.resampling.trial import Trial


@dataclass(frozen=True)
class KnownOfBatch:
    database: Database
    trial: Trial
    draws: Draws

    @property
    def scheme(self) -> Scheme:
        return self.trial.scheme

    def sizes_and_rates(self) -> tuple[Floats, Floats]:
        return self._sizes_and_rates[0], self._sizes_and_rates[1]

    def summaries(self) -> tuple[Floats, Floats]:
        traits = self.trial.cells.traits
        assert traits
        blocks = [
            self._sizes_and_rates[SUMMARIES.index(own)][..., np.newaxis]
            if isinstance(own, str)
            else own[self.draws.sources]
            for own in traits.blocks
        ]
        weights = self.scheme.weights
        return np.concatenate(blocks, axis=2), np.repeat(weights, [own.shape[2] for own in blocks])

    def levels(self) -> Ints:
        traits = self.trial.cells.traits
        assert traits
        return traits.levels[self.draws.sources]

    def uniforms(self, draws: int) -> Floats:
        members = self.trial.clusters
        frame = self.database.frame("randomization/uniforms", draws=draws, members=members)
        return frame["u"].to_numpy().reshape(draws, -1, members)

    @cached_property
    def _sizes_and_rates(self) -> Floats:
        period = 0 if self.trial.schedule.has_baseline else None
        summaries = self.database.frame("randomization/summaries", period=period)
        replicate, member, *values = (column.to_numpy() for column in summaries)
        known = np.zeros((2, *self.draws.sources.shape))
        known[:, replicate - self.draws.replicates.start, member] = values
        return known
