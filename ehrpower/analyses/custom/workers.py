"""Runs users' functions: in this process with one job, and otherwise in worker processes."""

from collections.abc import Mapping
from concurrent.futures import BrokenExecutor
from functools import partial

import polars as pl

from ehrpower.analyses.custom.calling import call, is_weighted
from ehrpower.analyses.custom.loading import Function, load_function, summary
from ehrpower.analyses.custom.pool import Pool
from ehrpower.analyses.protocol import EachSample, Fit, Fitter, Task
from ehrpower.arrays import Ints
from ehrpower.errors import EhrpowerError
from ehrpower.extract.reading import Extract
from ehrpower.resampling.labelling import Labeller


class OwnAnalyses:
    """Loads the functions at once, so that a mistake shows before any work. Close it after use."""

    def __init__(self, analyses: Mapping[str, str | Function], jobs: int) -> None:
        self._functions = _load_all(analyses)
        self._closed = False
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
        labeller = Labeller(extract, task.trial, task.outcome, is_weighted(self._functions[name]))
        return EachSample(task, lambda sample: self._call(name, *labeller.cells(sample)))

    def close(self) -> None:
        self._closed = True
        if self._pool:
            self._pool.close()

    def _call(self, name: str, cells: pl.DataFrame, copies: Ints) -> Fit:
        if not self._pool:
            return call(self._functions[name], cells, copies)
        try:
            return self._pool.call(name, cells, copies, lambda: not self._closed)
        except BrokenExecutor:
            raise EhrpowerError(
                f"A process died while running {name}: it crashed, or ran out of memory. Finished "
                "replicates are stored. Try --jobs 1, or weighted cells in place of rows."
            ) from None


def _load_all(analyses: Mapping[str, str | Function]) -> dict[str, Function]:
    return {name: load_function(own) for name, own in analyses.items()}
