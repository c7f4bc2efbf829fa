"""Worker processes for users' functions.

Threads would not do. Most Python statistics holds the GIL, and some of it is not thread-safe.
"""

import os
import pickle
import signal
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import CancelledError, wait
from functools import cache

import polars as pl

from ehrpower.analyses.custom.calling import call
from ehrpower.analyses.custom.loading import Function
from ehrpower.analyses.protocol import Fit
from ehrpower.arrays import Ints
from ehrpower.waiting import result_of

Loader = Callable[[], Mapping[str, Function]]

_ONE_THREAD = dict.fromkeys(
    ("POLARS_MAX_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"
)
# In a worker process: the loader, pickled.
_parcel = b""


class Pool:
    """Each process gets its functions from `load`. Close it after use."""

    def __init__(self, load: Loader, jobs: int) -> None:
        import cloudpickle
        import loky

        start = cloudpickle.dumps(load), os.getpid()
        self._pool = loky.ProcessPoolExecutor(
            jobs, initializer=_start_worker, initargs=start, env=_ONE_THREAD
        )
        try:
            for check in [self._pool.submit(_check_received) for _ in range(jobs)]:
                result_of(check)
        except BaseException:
            self.close()
            raise

    def call(
        self, name: str, cells: pl.DataFrame, copies: Ints, is_wanted: Callable[[], bool]
    ) -> Fit:
        """Raises CancelledError once it is not wanted, and BrokenExecutor if a process died."""
        future = None
        while is_wanted():
            future = future or self._pool.submit(_call_received, name, cells, copies)
            if wait([future], timeout=0.5).done:
                fit: Fit = future.result()
                return fit
        raise CancelledError

    def close(self) -> None:
        self._pool.shutdown(kill_workers=True)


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
def _received() -> Mapping[str, Function]:
    load: Loader = pickle.loads(_parcel)
    return load()


def _check_received() -> None:
    _received()


def _call_received(name: str, cells: pl.DataFrame, copies: Ints) -> Fit:
    return call(_received()[name], cells, copies)
