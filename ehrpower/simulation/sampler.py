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
from ehrpower.simulation.batch import Batch, Draws
from ehrpower.simulation.injector import Injector
from ehrpower.simulation.resampler import Resampler
from ehrpower.simulation.trial import Trial

# Raise this with any change that gives a seed other draws, and the test that pins them.
SAMPLER_VERSION = 2


class _Picks(NamedTuple):
    """A batch's trial clusters, before any records are drawn."""

    empty: Draws
    stays_for: Ints
    """How many periods each has before it leaves, or else all of them."""


class Sampler:
    """Use from one thread at a time. Its tables hold the batch that was drawn last."""

    def __init__(self, trial: Trial) -> None:
        self._trial = trial
        self._database = database = in_memory(threads=1)
        database.run("database/plan_as_written")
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
        database.run("random/macros")
        if int(duckdb.__version__.split(".")[0]) >= 2:
            database.run("random/quick_macros")
        database.run("random/cdf_tables")
        self._resampler = Resampler(database, trial)
        self.injector = Injector(database, trial)

    def draw(self, replicates: range) -> Iterator[Batch]:
        """The same resamples under each of the trial's treatments of drift in turn."""
        schedule, picks = self._trial.schedule, self._pick_clusters(replicates)
        if schedule.observes_arms_alike:
            draws = self._resample(picks, schedule.observed[0])
        for drift in self._trial.drifts:
            if schedule.observes_arms_alike:
                shifted = self.injector.shift_rates(draws, drift)
                allocation = self._randomize(draws, shifted)
            else:  # Only the arms say which periods to draw, and they need only the baseline.
                baseline = self._resample(
                    picks, np.arange(schedule.periods) < schedule.has_baseline
                )
                allocation = self._randomize(baseline, self.injector.shift_rates(baseline, drift))
                draws = self._resample(picks, schedule.observed[allocation.arms])
                shifted = self.injector.shift_rates(draws, drift)
            changes = self.injector.inject_effects(draws, allocation.arms)
            yield Batch(draws, drift, allocation, shifted, changes)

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
        sources, nth = (
            picked[key].to_numpy().reshape(-1, trial.clusters) for key in ("cluster", "nth")
        )
        stays_for = np.full(sources.shape, schedule.periods)
        if schedule.dropout:
            span = {"first": int(schedule.has_baseline), "periods": schedule.periods}
            leaving = database.frame("sampling/dropouts", dropout=schedule.dropout, **span)
            stays_for = leaving.to_numpy().reshape(sources.shape)
        empty = Draws(replicates, sources, nth, schedule.periods, trial.cells.first_cells)
        return _Picks(empty, stays_for)

    def _resample(self, picks: _Picks, wanted: NDArray[np.bool_]) -> Draws:
        """The periods that are `wanted` of each trial cluster, or of them all, until it leaves."""
        self._database.run("injection/clear")
        has_stayed = np.arange(picks.empty.periods) < picks.stays_for[..., np.newaxis]
        return self._resampler.filled(picks.empty, wanted & has_stayed)

    def _randomize(self, draws: Draws, shifted: pl.DataFrame) -> Allocation:
        known = _KnownOfBatch(self._database, self._trial, draws, shifted)
        return self._trial.scheme.randomization.allocate(known)


@dataclass(frozen=True)
class _KnownOfBatch:
    """Answers a randomization's questions about the batch that was drawn last."""

    database: Database
    trial: Trial
    draws: Draws
    shifted: pl.DataFrame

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
        cells, draws = self.trial.cells, self.draws
        first = cells.outcomes.filter(outcome=0)
        # A sum that cannot cancel keeps its digits, and raising all means keeps their order.
        lowest = min(float(first["y"].to_numpy().min()), 0.0)
        values = _summed_values(first, lowest)
        if self.trial.schedule.has_baseline:
            sums = np.stack([_baseline_sums(draws, at, values) for at in range(len(draws.nth))], 1)
            rows = self.shifted.filter(outcome=0, period=0)
            at = rows["replicate"].to_numpy() - draws.replicates.start, rows["trial_cluster"]
            for own, more in zip(sums, _summed_values(rows, lowest), strict=True):
                np.add.at(own, at, more * rows["weight"].to_numpy())
        else:
            weighted = values * cells.table["records"].to_numpy()
            sums = np.add.reduceat(weighted, cells.first_cells[:-1], axis=1)
            sums = np.stack([cells.cluster_sizes, *sums[1:]])[:, draws.sources]
        size, events, exposure = sums
        # Single precision drops the digits that depend on the order of summing, so ties stay ties.
        rate = (events / np.where(exposure == 0, np.inf, exposure)).astype(np.float32)
        return np.stack([size, rate])


def _summed_values(rows: pl.DataFrame, lowest: float) -> Floats:
    """What one record adds to its cluster's size, events and exposure."""
    return np.stack([np.ones(len(rows)), rows["y"].to_numpy() - lowest, rows["exposure"]])


def _baseline_sums(draws: Draws, at: int, values: Floats) -> Floats:
    """(values, trial clusters), in the batch's replicate `at`."""
    _, period, cell = draws.layout(at)
    kept, sizes = np.flatnonzero(period == 0), np.diff(draws.first_cells)[draws.sources[at]]
    weighted = values.take(cell[kept], axis=1) * draws.by_index[at][kept]
    sums: Floats = np.add.reduceat(weighted, np.cumsum(sizes) - sizes, axis=1)
    return sums
