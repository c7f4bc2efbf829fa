"""Runs the sampling SQL, and adds up what it draws into one weight for each cell."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ehrpower.arrays import Ints
from ehrpower.database.gateway import Database
from ehrpower.database.text import Sql
from ehrpower.simulation.batch import Draws
from ehrpower.simulation.trial import Trial

# Five attempts in six pass. Few samples try several at once, as planning a round costs as much as
# drawing this many counts.
COUNTS_PER_ROUND, MAX_ATTEMPTS = 100_000, 8
_ONE = np.int32(1)  # NumPy adds quickly only if the types agree.


class Resampler:
    """Works on a sampler's tables."""

    def __init__(self, database: Database, trial: Trial) -> None:
        self._database, self._trial = database, trial
        clusters = trial.cells.sampled["cluster"].to_numpy()
        self._first_sampled = np.searchsorted(clusters, range(trial.cells.clusters + 1))
        if trial.cells.patients:
            with database.seeing(given_patient_records=trial.cells.patients.records):
                database.run("sampling/patient_cells")
        if trial.observed:
            with database.seeing(given_observed=trial.observed.units):
                database.run("sampling/observed")
        else:
            database.run("random/guide_tables")
            database.run("sampling/quotas")
            database.run("sampling/poisson_cdf_tables")
            database.run("sampling/stratum_cdf_tables")

    def filled(self, empty: Draws, observed: NDArray[np.bool_]) -> Draws:
        """With records in the `observed` (replicates, trial clusters, periods)."""
        database = self._database
        units = replace(empty, first_cells=self._first_sampled.astype(np.int32))
        weights = np.zeros(units.size, np.int32)
        with database.seeing(given_offsets=units.offsets_frame(observed)):
            if self._trial.observed:
                _add(weights, database.batches("sampling/as_observed"))
            else:
                samples = database.frame("sampling/start").sort("sample")
        if not self._trial.observed:
            self._draw(weights, samples["quota"].to_numpy(), samples["cells"].to_numpy())
        units = replace(units, drawn=weights)
        return self._records_of(units, empty) if self._trial.cells.patients else units

    def _draw(self, weights: Ints, quotas: Ints, cells: Ints) -> None:
        database, shortfalls = self._database, np.zeros(len(quotas), np.int64)
        pending, last = np.arange(len(quotas), dtype=np.int32), 0
        while len(pending):
            attempts = min(COUNTS_PER_ROUND // int(cells[pending].sum()) + 1, MAX_ATTEMPTS)
            short = self._attempt(weights, pending, quotas[pending], last, attempts)
            shortfalls[pending], pending, last = short, pending[short < 0], last + attempts
        given = pl.DataFrame({"sample": np.arange(len(quotas), dtype=np.int32)})
        with database.seeing(given_shortfalls=given.with_columns(short=shortfalls)):
            for (index,), further in self._guided("sampling/top_up", "stratum_inside"):
                if further is not None:
                    np.subtract.at(weights, index, _ONE)
                    index = index + further
                np.add.at(weights, index, _ONE)

    def _attempt(self, weights: Ints, samples: Ints, quotas: Ints, last: int, count: int) -> Ints:
        """Makes `count` more attempts at each sample, and keeps its first that does not overshoot.
        That depends on the totals alone, so the counts stay multinomial. Returns how many records
        each is still short, which is negative if all overshot."""
        sample, attempt = np.indices((len(samples), count), np.int32).reshape(2, -1)
        tries = pl.DataFrame({"sample": samples[sample], "attempt": attempt + last + 1})
        totals, drawn = np.zeros(len(tries), np.int64), []
        with self._database.seeing(given_tries=tries.with_row_index("try").cast(pl.Int32)):
            for columns, further in self._guided("sampling/draw_poisson", "poisson_inside"):
                number, index, weight = (own.copy() for own in columns)  # It frees the others.
                drawn.append((number, index, weight := weight if further is None else further))
                np.add.at(totals, number, weight.astype(np.int64))
        short = quotas[:, np.newaxis] - totals.reshape(-1, count)
        first = np.arange(len(samples)), (short >= 0).argmax(axis=1)
        is_kept = np.zeros(short.shape, np.int32)
        is_kept[first] = short[first] >= 0
        for number, index, weight in drawn:
            np.add.at(weights, index, weight * is_kept.take(number))
        found: Ints = short[first]
        return found

    def _guided(self, name: str, inside: str) -> Iterator[tuple[list[Ints], Ints | None]]:
        """The columns of a query that draws through a guide table, a few rows at a time. Then the
        rows that it left unsettled come again, with how much further each draw goes."""
        unsettled = []
        for columns in self._database.batches(name):
            rows = np.flatnonzero(columns[-1] >= 0)
            unsettled.append([own[rows] for own in columns])
            yield columns[:-2], None
        if not any(len(own[0]) for own in unsettled):
            return
        *columns, slot, beyond = map(np.concatenate, zip(*unsettled, strict=True))
        given = pl.DataFrame({"draw": np.arange(len(slot)), "slot": slot, "beyond": beyond})
        with self._database.seeing(given_unsettled=given):
            for rows, further in self._database.batches("sampling/settle", inside=Sql(inside)):
                yield [own[rows] for own in columns], further

    def _records_of(self, units: Draws, empty: Draws) -> Draws:
        patients = units.weights.rename({"cell": "patient_cell"})
        replicate, trial_cluster, period = (column.to_numpy() for column in patients[:, :3])
        offsets = empty.offsets[replicate - empty.replicates.start, trial_cluster, period]
        given = patients.select("patient_cell", "weight", index_offset=offsets)
        weights = np.zeros(empty.size, np.int32)
        with self._database.seeing(given_patients=given):
            _add(weights, self._database.batches("sampling/patient_weights"))
        return replace(empty, drawn=weights, patients=patients)


def _add(weights: Ints, batches: Iterable[Sequence[Ints]]) -> None:
    for index, weight in batches:
        np.add.at(weights, index, weight)
