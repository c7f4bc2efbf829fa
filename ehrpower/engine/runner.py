"""Runs the replicates of one or more trials on this machine's cores or on Dask's workers."""

import logging
import re
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass, replace

import polars as pl

from ehrpower.analyses.custom.processes import CustomAnalyses
from ehrpower.engine.local import available_cores, local_batches, split
from ehrpower.engine.memory import PROCESS_BYTES, Pace, even_size, footprint_of, processes_within
from ehrpower.errors import EhrpowerError
from ehrpower.plan import Plan
from ehrpower.planning.work import Progress
from ehrpower.results.families import Families
from ehrpower.results.records import BatchResult

# A custom analysis may be slow or always fail, so its batches are small and the first is judged.
FIRST_FITS = 10

log = logging.getLogger("ehrpower")


@dataclass(frozen=True)
class Options:
    """How to run a study. No option changes a result."""

    jobs: int | None = None
    batch_size: int | None = None
    keep_weights: bool = False
    memory_limit: str | int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        for flag, value in (("--jobs", self.jobs), ("--batch-size", self.batch_size)):
            if value is not None and not (isinstance(value, int) and value >= 1):
                raise EhrpowerError(f"{flag} cannot be {value!r}: it must be 1 or more.")
        self.memory_bytes  # noqa: B018  A mistake shows before any work.

    @property
    def memory_bytes(self) -> int | None:
        limit = self.memory_limit
        if limit is None or (type(limit) is int and limit >= 1e6):
            return limit
        size = re.fullmatch(r"(\d+\.?\d*|\.\d+) ?([MGT])(I?)B?", str(limit).strip().upper())
        if not size or not float(size[1]):
            raise EhrpowerError(
                f"--memory-limit cannot be {limit!r}. Give a size with its unit, as in 2GB."
            )
        return int(float(size[1]) * (1024 if size[3] else 1000) ** ("MGT".index(size[2]) + 2))


class Runner:
    """Holds a connection to Dask or the processes of custom analyses, so close it after use. It
    takes any plan with the first one's custom analyses."""

    def __init__(self, plan: Plan, options: Options, progress: Progress) -> None:
        self.progress = progress
        self._options, self._jobs = options, options.jobs or available_cores()
        custom = plan.custom_analyses
        self._has_custom, self._has_warned = bool(custom), False
        self._dask, self._limit = None, options.memory_bytes
        if options.scheduler is not None:
            from ehrpower.engine.dask.dispatcher import Dispatcher

            self._dask = Dispatcher(options.scheduler, custom)
        elif custom and self._limit:
            processes = processes_within(self._limit, self._jobs)
            self._jobs, self._limit = processes or 1, self._limit - processes * PROCESS_BYTES
        self._custom = CustomAnalyses({} if self._dask else custom, self._jobs)
        self.warnings = self._custom.warnings

    def close(self) -> None:
        self._custom.close()
        if self._dask:
            self._dask.close()

    def batches(
        self, plan: Plan, replicates: range, keep_weights: bool = False
    ) -> Generator[BatchResult, None, None]:
        """In order. Close it if you stop early."""
        jobs, size = self._pace(plan, len(replicates))
        if self._dask:
            from ehrpower.engine.dask.job import Job

            job = Job(plan, keep_weights, self._dask.bundle)
            results = self._dask.batches(job, split(replicates, size))
        else:
            results = local_batches(plan, split(replicates, size), keep_weights, self._custom, jobs)
        names, families = plan.outcome_names, Families(plan)
        outcomes = pl.Series([names[own.outcome] for own in plan.analyses])
        analyses = pl.Series([own.name for own in plan.analyses])
        with closing(results):
            for result in results:
                at = result.fits["analysis"]
                fits = result.fits.with_columns(outcome=outcomes[at], analysis=analyses[at])
                yield replace(result, fits=families.with_rejections(fits))

    def _pace(self, plan: Plan, replicates: int) -> Pace:
        """On Dask, the memory limit is that of each thread."""
        footprint, limit = footprint_of(*(own.trial for own in plan.parts)), self._limit
        pace = footprint.pace(1 if self._dask else self._jobs, limit)
        if self._options.batch_size:
            pace = pace._replace(batch_size=self._options.batch_size)
        if limit and (needed := footprint.bytes_at(pace)) > limit and not self._has_warned:
            self._has_warned = True
            why = "With this --batch-size" if self._options.batch_size else "Even on one core"
            log.warning(
                f"{why}, the run needs about {(needed - limit) / 1e6:,.0f} MB more than "
                "--memory-limit. It goes on. If it is killed, give it more, and pass --resume."
            )
        jobs = self._dask.threads() if self._dask else pace.jobs
        size = even_size(replicates, pace.batch_size, jobs)
        size = self._options.batch_size or (min(size, FIRST_FITS) if self._has_custom else size)
        return Pace(jobs, size)
