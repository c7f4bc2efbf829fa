"""Runs users' functions: in this process with one job, and otherwise in worker processes.

Threads would not do. Most Python statistics holds the GIL, and some of it is not thread-safe.
"""

import os
import pickle
import signal
import threading
import time
from collections.abc import Mapping
from concurrent.futures import BrokenExecutor, CancelledError
from functools import cache
from typing import Any

import polars as pl

from ehrpower.analyses.own.calling import call, is_weighted
from ehrpower.analyses.own.loading import Function, load_function, summary
from ehrpower.analyses.protocol import EachSample, Fit, Fitter, Task
from ehrpower.arrays import Ints
from ehrpower.errors import EhrpowerError
from ehrpower.extract.reading import Extract
from ehrpower.resampling.labelling import Labeller
from ehrpower.waiting import result_of

_ONE_THREAD = dict.fromkeys(
    ("POLARS_MAX_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"
)
# In a worker process: the analyses, pickled.
_parcel = b""


class OwnAnalyses:
    """Loads the functions at once, so that a mistake shows before any work. Close it after use."""

    def __init__(self, analyses: Mapping[str, str | Function], jobs: int) -> None:
        self._functions = {name: load_function(own) for name, own in analyses.items()}
        self._closed = False
        self._pool: Any = None
        self.warnings: list[str] = []
        if analyses and jobs > 1:
            self._start(analyses, jobs)

    @property
    def runs_here(self) -> bool:
        """If so, use the fitters from the main thread alone, where Ctrl-C and debuggers reach."""
        return bool(self._functions) and not self._pool

    def fitter(self, name: str, task: Task, extract: Extract) -> Fitter:
        labeller = Labeller(extract, task.trial, task.outcome, is_weighted(self._functions[name]))
        return EachSample(task, lambda sample: self._call(name, *labeller.cells(sample)))

    def close(self) -> None:
        self._closed = True
        if self._pool:
            self._pool.shutdown(kill_workers=True)

    def _start(self, analyses: Mapping[str, str | Function], jobs: int) -> None:
        import cloudpickle
        import loky

        pool = None
        try:
            parcel = cloudpickle.dumps(dict(analyses))
            pool = loky.ProcessPoolExecutor(
                jobs, initializer=_start_worker, initargs=(parcel, os.getpid()), env=_ONE_THREAD
            )
            for check in [pool.submit(_check_received) for _ in range(jobs)]:
                result_of(check)
            self._pool = pool
        except Exception as error:
            self.warnings.append(
                "Your analysis ran on one core, as it could not be sent to other processes "
                f"({summary(error)}). To use them, put it in a file and pass FILE.py:NAME."
            )
        finally:
            if pool and not self._pool:
                pool.shutdown(kill_workers=True)

    def _call(self, name: str, cells: pl.DataFrame, copies: Ints) -> Fit:
        if self._closed:
            raise CancelledError
        if not self._pool:
            return call(self._functions[name], cells, copies)
        try:
            fit: Fit = self._pool.submit(_call_received, name, cells, copies).result()
        except BrokenExecutor:
            raise EhrpowerError(
                f"A process died while running {name}: it crashed, or ran out of memory. Finished "
                "replicates are stored. Try --jobs 1, or weighted cells in place of rows."
            ) from None
        return fit


def _start_worker(parcel: bytes, parent: int) -> None:
    global _parcel
    _parcel = parcel
    os.dup2(2, 1)  # Standard output holds the results alone.
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # On Ctrl-C, the run ends its workers.
    if os.name == "posix":  # Only there does an orphan get another parent.
        threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    """A run that is killed cannot end its workers."""
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)


@cache
def _received() -> dict[str, Function]:
    return {name: load_function(own) for name, own in pickle.loads(_parcel).items()}


def _check_received() -> None:
    _received()


def _call_received(name: str, cells: pl.DataFrame, copies: Ints) -> Fit:
    return call(_received()[name], cells, copies)
