"""Draws, randomizes and injects batches of replicates, in a DuckDB of its own."""

from collections.abc import Iterator

import duckdb
import numpy as np
import polars as pl

from ehrpower.arrays import Ints
from ehrpower.database.files import in_memory
from ehrpower.resampling.batch import Batch, Draws, arms_frame
from ehrpower.resampling.injector import Injector
from ehrpower.resampling.known import KnownOfBatch
from ehrpower.resampling.trial import Trial

# Raise this with any change that gives a seed other draws, and the test that pins them.
SAMPLER_VERSION = 2
# Five attempts in six pass. Few samples try several at once, as planning a round costs as much as
# drawing this many counts.
COUNTS_PER_ROUND, MAX_ATTEMPTS = 100_000, 8


class Sampler:
    """Use from one thread at a time. Its tables hold the batch that was drawn last."""

    def __init__(self, trial: Trial) -> None:
        self._trial = trial
        self._database = database = in_memory(threads=1)
        multipliers = pl.DataFrame(
            [(*at, *value.as_integer_ratio()) for at, value in trial.multipliers.items()],
            {
                "period": pl.Int32,
                "stratum": pl.Int32,
                "numerator": pl.Int64,
                "denominator": pl.Int64,
            },
            orient="row",
        )
        schedule = pl.DataFrame(
            [(*at, bool(treated)) for at, treated in np.ndenumerate(trial.schedule.treated)],
            {"arm": pl.Int32, "period": pl.Int32, "treated": pl.Boolean},
            orient="row",
        )
        with database.seeing(
            given_cells=trial.cells.table.with_columns(planned=trial.cells.planned_records),
            given_outcomes=trial.cells.outcomes,
            given_multipliers=multipliers,
            given_schedule=schedule,
        ):
            database.run("sampling/cells")
        database.run("random/macros")
        if int(duckdb.__version__.split(".")[0]) >= 2:
            database.run("random/quick_macros")
        database.run("random/ladders")
        database.run("sampling/quotas")
        database.run("sampling/poisson_ladders")
        database.run("sampling/stratum_ladders")
        self.injector = Injector(database, trial)

    def draw(self, replicates: range) -> Iterator[Batch]:
        """The same resamples under each of the trial's period SDs in turn."""
        trial, database, draws = self._trial, self._database, self.resample(replicates)
        for period_sd in trial.period_sds:
            moved = self.injector.move_rates(draws, period_sd)
            allocation = trial.scheme.randomization.allocate(KnownOfBatch(database, trial, draws))
            with database.seeing(given_arms=arms_frame(replicates, allocation.arms)):
                database.run("randomization/arms")
            changes = self.injector.inject_effects()
            yield Batch(draws, period_sd, allocation, moved, changes)

    def resample(self, replicates: range) -> Draws:
        trial, database = self._trial, self._database
        database.run("sampling/clear")
        database.run("random/streams", seed=trial.seed, first=replicates[0], last=replicates[-1])
        members = database.frame(
            "sampling/members", clusters=trial.cells.clusters, members=trial.clusters
        )
        database.run("sampling/places", periods=trial.schedule.periods)
        if trial.observed_in:
            database.run("sampling/as_observed")
        else:
            self._draw_weights()

        def by_member(name: str) -> Ints:
            return members[name].to_numpy().reshape(len(replicates), -1)

        drawn = database.frame("sampling/fetch_weights")
        shape = trial.schedule.periods, trial.cells.first_cells
        return Draws(replicates, by_member("cluster"), by_member("nth"), drawn, *shape)

    def _draw_weights(self) -> None:
        database, last = self._database, 0
        database.run("sampling/start")
        while cells := database.frame("sampling/count_pending").item():
            attempts = min(COUNTS_PER_ROUND // cells + 1, MAX_ATTEMPTS)
            first, last = last + 1, last + attempts
            database.run("sampling/draw_poisson", first=first, last=last)
            database.run("sampling/accept", first=first, last=last)
        database.run("sampling/weights")
