"""Draws, randomizes and injects batches of replicates, in a DuckDB of its own."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import duckdb
import numpy as np
import polars as pl
from numpy.typing import NDArray

from ehrpower.arrays import Floats, Ints
from ehrpower.database.files import in_memory
from ehrpower.database.gateway import Database
from ehrpower.design.randomization import Allocation, Scheme
from ehrpower.extract.balance import SUMMARIES
from ehrpower.simulation.batch import Batch, Draws, arms_frame
from ehrpower.simulation.injector import Injector
from ehrpower.simulation.trial import Trial

# Raise this with any change that gives a seed other draws, and the test that pins them.
SAMPLER_VERSION = 2
# Five attempts in six pass. Few samples try several at once, as planning a round costs as much as
# drawing this many counts.
COUNTS_PER_ROUND, MAX_ATTEMPTS = 100_000, 8


class _Picks(NamedTuple):
    """A batch's trial clusters, as in `Draws`."""

    replicates: range
    sources: Ints
    nth: Ints
    stays_for: Ints
    """How many periods each has before it leaves, or else all of them."""


class Sampler:
    """Use from one thread at a time. Its tables hold the batch that was drawn last."""

    def __init__(self, trial: Trial) -> None:
        self._trial = trial
        self._database = database = in_memory(threads=1)
        multipliers = [(*at, *own.as_integer_ratio()) for at, own in trial.multipliers.items()]
        schedule = [(*at, mix) for mix, places in enumerate(trial.mixes.values()) for at in places]
        with database.seeing(
            given_cells=trial.cells.table.with_columns(planned=trial.cells.planned_records),
            given_sampled=trial.cells.sampled,
            given_outcomes=trial.cells.outcomes,
            given_multipliers=pl.DataFrame(multipliers, orient="row"),
            given_schedule=pl.DataFrame(schedule, orient="row"),
        ):
            database.run("sampling/cells")
        if trial.cells.patients:
            with database.seeing(given_patient_records=trial.cells.patients.records):
                database.run("sampling/patient_cells")
        database.run("random/macros")
        if int(duckdb.__version__.split(".")[0]) >= 2:
            database.run("random/quick_macros")
        database.run("random/cdf_tables")
        if trial.observed:
            with database.seeing(given_observed=trial.observed.units):
                database.run("sampling/observed")
        else:
            database.run("sampling/quotas")
            database.run("sampling/poisson_cdf_tables")
            database.run("sampling/stratum_cdf_tables")
        self.injector = Injector(database, trial)

    def draw(self, replicates: range) -> Iterator[Batch]:
        """The same resamples under each of the trial's treatments of drift in turn."""
        schedule, picks = self._trial.schedule, self._pick_clusters(replicates)
        if schedule.observes_arms_alike:
            draws = self._resample(picks, schedule.observed[0])
        for drift in self._trial.drifts:
            if schedule.observes_arms_alike:
                shifted = self.injector.shift_rates(draws, drift)
                allocation = self._randomize(draws)
            else:  # Only the arms say which periods to draw, and they need only the baseline.
                baseline = self._resample(
                    picks, np.arange(schedule.periods) < schedule.has_baseline
                )
                self.injector.shift_rates(baseline, drift)
                allocation = self._randomize(baseline)
                draws = self._resample(picks, schedule.observed[allocation.arms])
                shifted = self.injector.shift_rates(draws, drift)
            yield Batch(draws, drift, allocation, shifted, self.injector.inject_effects())

    def resample(self, replicates: range) -> Draws:
        """Every period, whatever the arms."""
        every = np.ones(self._trial.schedule.periods, bool)
        return self._resample(self._pick_clusters(replicates), every)

    def _pick_clusters(self, replicates: range) -> _Picks:
        trial, database, schedule = self._trial, self._database, self._trial.schedule
        database.run("random/streams", seed=trial.seed, first=replicates[0], last=replicates[-1])
        picked = database.frame(
            "sampling/trial_clusters", clusters=trial.cells.clusters, trial_clusters=trial.clusters
        )
        database.run("sampling/weight_indexes", periods=schedule.periods)
        sources, nth = (
            picked[key].to_numpy().reshape(-1, trial.clusters) for key in ("cluster", "nth")
        )
        stays_for = np.full(sources.shape, schedule.periods)
        if schedule.dropout:
            span = {"first": int(schedule.has_baseline), "periods": schedule.periods}
            leaving = database.frame("sampling/dropouts", dropout=schedule.dropout, **span)
            stays_for = leaving.to_numpy().reshape(sources.shape)
        return _Picks(replicates, sources, nth, stays_for)

    def _resample(self, picks: _Picks, wanted: NDArray[np.bool_]) -> Draws:
        """The periods that are `wanted` of each trial cluster, or of them all, until it leaves."""
        trial, database, periods = self._trial, self._database, self._trial.schedule.periods
        database.run("sampling/clear")
        skipped = np.argwhere(~wanted | (np.arange(periods) >= picks.stays_for[..., np.newaxis]))
        skipped[:, 0] += picks.replicates.start
        columns = ["replicate", "trial_cluster", "period"]
        with database.seeing(given_unobserved=pl.DataFrame(skipped, columns, orient="row")):
            database.run("sampling/as_observed" if trial.observed else "sampling/start")
        if not trial.observed:
            self._draw_weights()
        patients = None
        if trial.cells.patients:
            database.run("sampling/patient_weights")
            patients = database.frame("sampling/fetch_patients")
        drawn = database.frame("sampling/fetch_weights")
        return Draws(*picks[:3], drawn, periods, trial.cells.first_cells, patients)

    def _randomize(self, draws: Draws) -> Allocation:
        known = _KnownOfBatch(self._database, self._trial, draws)
        allocation = self._trial.scheme.randomization.allocate(known)
        with self._database.seeing(given_arms=arms_frame(draws.replicates, allocation.arms)):
            self._database.run("randomization/arms")
        return allocation

    def _draw_weights(self) -> None:
        database, last = self._database, 0
        while cells := database.frame("sampling/count_pending").item():
            attempts = min(COUNTS_PER_ROUND // cells + 1, MAX_ATTEMPTS)
            first, last = last + 1, last + attempts
            database.run("sampling/draw_poisson", first=first, last=last)
            database.run("sampling/accept", first=first, last=last)
        database.run("sampling/weights")


@dataclass(frozen=True)
class _KnownOfBatch:
    """Answers a randomization's questions about the batch that was drawn last."""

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
        assert self.trial.cells.traits
        return self.trial.cells.traits.levels[self.draws.sources]

    def uniforms(self, draws: int) -> Floats:
        count = self.trial.clusters
        frame = self.database.frame("randomization/uniforms", draws=draws, trial_clusters=count)
        return frame["u"].to_numpy().reshape(draws, -1, count)

    @cached_property
    def _sizes_and_rates(self) -> Floats:
        if self.trial.observed and self.trial.observed.known is not None:
            return self.trial.observed.known[:, self.draws.sources]
        period = 0 if self.trial.schedule.has_baseline else None
        summaries = self.database.frame("randomization/summaries", period=period)
        replicate, trial_cluster, *values = (column.to_numpy() for column in summaries)
        known = np.zeros((2, *self.draws.sources.shape))
        known[:, replicate - self.draws.replicates.start, trial_cluster] = values
        return known
