"""Runs the replicates of one or more trials on this machine's cores or on a cluster."""

import logging
from collections.abc import Generator
from contextlib import closing
from functools import partial

import numpy as np
import polars as pl

from ehrpower.analyses.catalogue import is_users, users_analyses
from ehrpower.analyses.custom.processes import CustomAnalyses
from ehrpower.catalogue import ANALYSES
from ehrpower.engine.batches import available_cores, in_order, split
from ehrpower.engine.options import Options
from ehrpower.engine.simulator import Simulator, fitters_of
from ehrpower.engine.sizing import PROCESS_BYTES, Pace, even_size, footprint_of, processes_within
from ehrpower.extract.reading import Extract
from ehrpower.resampling.trial import Trial
from ehrpower.results.records import BatchResult
from ehrpower.results.tallies import add_fits, with_power
from ehrpower.study.model import Study

# A user's analysis may be slow or always fail, so its batches are small and the first is judged.
FIRST_FITS = 10

log = logging.getLogger("ehrpower")


class Runner:
    """Holds a cluster's connection or the processes of own analyses, so close it after use."""

    def __init__(self, study: Study, options: Options) -> None:
        self._options, self._jobs = options, options.jobs or available_cores()
        users = users_analyses(study)
        self.has_own, self._has_warned = bool(users), False
        self._cluster, self._limit = None, options.memory_bytes
        if options.scheduler is not None:
            from ehrpower.engine.dask.dispatcher import Dispatcher

            self._cluster = Dispatcher(options.scheduler, users)
        elif users and self._limit:
            processes = processes_within(self._limit, self._jobs)
            self._jobs, self._limit = processes or 1, self._limit - processes * PROCESS_BYTES
        self._own = CustomAnalyses({} if self._cluster else users, self._jobs)
        self.warnings = self._own.warnings

    def close(self) -> None:
        self._own.close()
        if self._cluster:
            self._cluster.close()

    def batches(
        self, extract: Extract, trial: Trial, replicates: range, keep_weights: bool = False
    ) -> Generator[BatchResult, None, None]:
        """In order. Close it if you stop early."""
        jobs, size = self._pace(trial, len(replicates))
        if self._cluster:
            from ehrpower.engine.dask.job import Job

            job = Job(extract, trial, keep_weights, self._cluster.bundle)
            return self._cluster.batches(job, split(replicates, size))
        fitters = fitters_of(extract.study, trial, partial(self._own.fitter, extract))
        simulator = Simulator(trial, fitters, extract.study.alpha, keep_weights)
        if self._own.runs_here:
            return (simulator.run(batch) for batch in split(replicates, size))
        names = [name for _, name in fitters]
        return in_order(simulator.run, split(replicates, size), jobs, partial(_load_for, names))

    def power(self, extract: Extract, trial: Trial, replicates: int) -> pl.DataFrame:
        """Each scenario's tallies and power, for replicates that are not stored."""
        tallies = None
        with closing(self.batches(extract, trial, range(1, replicates + 1))) as results:
            for result in results:
                tallies = add_fits(tallies, result.fits)
        assert tallies is not None
        return with_power(tallies)

    def _pace(self, trial: Trial, replicates: int) -> Pace:
        """On a cluster, the memory limit is that of each thread."""
        footprint, limit = footprint_of(trial), self._limit
        pace = footprint.pace(1 if self._cluster else self._jobs, limit)
        if self._options.batch_size:
            pace = pace._replace(batch_size=self._options.batch_size)
        if limit and (needed := footprint.bytes_at(pace)) > limit and not self._has_warned:
            self._has_warned = True
            why = "With this --batch-size" if self._options.batch_size else "Even on one core"
            log.warning(
                f"{why}, the run needs about {(needed - limit) / 1e6:,.0f} MB more than "
                "--memory-limit. It goes on. If it is killed, give it more, and pass --resume."
            )
        jobs = self._cluster.threads() if self._cluster else pace.jobs
        size = even_size(replicates, pace.batch_size, jobs)
        size = self._options.batch_size or (min(size, FIRST_FITS) if self.has_own else size)
        return Pace(jobs, size)


def _load_for(analyses: list[str]) -> None:
    """Numba takes a second to start, for which every thread would otherwise wait."""
    if any(not is_users(name) and ANALYSES[name].is_compiled for name in analyses):
        from ehrpower.models.linalg import dot

        dot(np.zeros(0), np.zeros(0))
