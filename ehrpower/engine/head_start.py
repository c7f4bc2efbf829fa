"""Keeps the cores at work while a first run compiles its fitters."""

from collections.abc import Sequence
from concurrent.futures import Future
from importlib import import_module
from threading import Lock, Semaphore

from ehrpower.engine.simulator import Simulator
from ehrpower.results.records import BatchResult
from ehrpower.simulation.batch import Batch


class HeadStart:
    """Until `warm_up` has ended, threads that `run` a batch draw these first ones, and fit none."""

    def __init__(self, simulator: Simulator, first: Sequence[range], jobs: int) -> None:
        self._simulator, self._lock = simulator, Lock()
        self._spare_cores = Semaphore(jobs - 1)  # The last thread leaves its core to the compiler.
        # Otherwise a batch is drawn in parts, which are never all in memory.
        self._waiting = list(first) if simulator.draws_once else []
        self._drawn: dict[range, Future[list[list[Batch]]]] = {}

    def warm_up(self) -> None:
        try:
            import_module("ehrpower.models.compiler")  # Numba alone takes half a second.
            self._simulator.warm_up()
        finally:
            with self._lock:
                self._waiting.clear()

    def run(self, replicates: range) -> BatchResult:
        while replicates in self._waiting and self._draw_next():
            pass
        if self._spare_cores.acquire(blocking=False):
            while self._draw_next():
                pass
        drawn = self._drawn.pop(replicates, None)
        return self._simulator.run(replicates, drawn.result() if drawn else None)

    def _draw_next(self) -> bool:
        with self._lock:
            if not self._waiting:
                return False
            replicates = self._waiting.pop(0)
            future = self._drawn[replicates] = Future()
        try:
            future.set_result([list(own) for own in self._simulator.draw(replicates)])
        except BaseException as error:  # It belongs to the thread that runs that batch.
            future.set_exception(error)
        return True
