"""Where custom analyses run: in this process with one job, and otherwise in a pool of processes.

Threads would not do. Most Python statistics holds the GIL, and some of it is not thread-safe.
"""

import os
import pickle
import signal
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import BrokenExecutor
from functools import cache, partial

from ehrpower.analyses.analysis import EachSample, Fit, Fitter, Task
from ehrpower.analyses.custom.functions import (
    Frame,
    Function,
    call,
    frame_of,
    is_weighted,
    load_function,
    summary,
)
from ehrpower.errors import EhrpowerError
from ehrpower.extract.extract import Extract
from ehrpower.interruptions import result_of
from ehrpower.simulation.labels import Labeller

_ONE_THREAD = dict.fromkeys(
    ("POLARS_MAX_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"
)
# In a process of the pool: what loads its functions, pickled.
_loader = b""


class CustomAnalyses:
    """Loads the functions at once, so that a mistake shows before any work. Close it after use."""

    def __init__(self, analyses: Mapping[str, str | Function], jobs: int) -> None:
        self._functions = _load_all(analyses)
        self._pool: Pool | None = None
        self.warnings: list[str] = []
        if analyses and jobs > 1:
            try:
                self._pool = Pool(partial(_load_all, dict(analyses)), jobs)
            except Exception as error:
                self.warnings.append(
                    "Your analysis ran on one core, as it could not be sent to other processes "
                    f"({summary(error)}). To use them, put it in a file and pass FILE.py:NAME."
                )

    @property
    def runs_here(self) -> bool:
        """If so, use the fitters from the main thread alone, where Ctrl-C and debuggers reach."""
        return bool(self._functions) and not self._pool

    def fitter(self, extract: Extract, name: str, task: Task) -> Fitter:
        options = is_weighted(self._functions[name]), task.fitting.matched_sets
        labeller = Labeller(extract, task.trial, task.outcome, *options)
        return EachSample(task, lambda sample: self._call(name, frame_of(labeller, task, sample)))

    def close(self) -> None:
        if self._pool:
            self._pool.close()

    def _call(self, name: str, frame: Frame) -> Fit:
        if not self._pool:
            return call(self._functions[name], *frame)
        try:
            return self._pool.call(name, frame)
        except BrokenExecutor:
            raise EhrpowerError(
                f"A process died while running {name}: it crashed, or ran out of memory. Finished "
                "replicates are stored. Try --jobs 1, or weighted cells in place of rows."
            ) from None


class Pool:
    """Each process gets its functions from `load`. Close it after use."""

    def __init__(self, load: Callable[[], Mapping[str, Function]], jobs: int) -> None:
        import cloudpickle
        import loky

        start = cloudpickle.dumps(load), os.getpid()
        self._pool = loky.ProcessPoolExecutor(
            jobs, initializer=_start_process, initargs=start, env=_ONE_THREAD
        )
        try:
            for check in [self._pool.submit(_check_loaded) for _ in range(jobs)]:
                result_of(check)
        except BaseException:
            self.close()
            raise

    def call(self, name: str, frame: Frame) -> Fit:
        """Raises BrokenExecutor if a process died, and another RuntimeError once it is closed."""
        fit: Fit = result_of(self._pool.submit(_call_loaded, name, frame))
        return fit

    def close(self) -> None:
        """This also ends a function that hangs."""
        self._pool.shutdown(kill_workers=True)


def _load_all(analyses: Mapping[str, str | Function]) -> dict[str, Function]:
    return {name: load_function(analysis) for name, analysis in analyses.items()}


def _start_process(loader: bytes, parent: int) -> None:
    """It loads nothing yet, as an error here would break the pool without saying why."""
    global _loader
    _loader = loader
    os.dup2(2, 1)  # Standard output holds the results alone.
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # On Ctrl-C, the run ends its processes.
    if os.name == "posix":  # Only there does an orphan get another parent.
        threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    """A run that is killed cannot end its processes."""
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)


@cache
def _loaded() -> dict[str, Function]:
    return dict(pickle.loads(_loader)())


def _check_loaded() -> None:
    _loaded()


def _call_loaded(name: str, frame: Frame) -> Fit:
    return call(_loaded()[name], *frame)
