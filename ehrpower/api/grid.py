"""What `run` and `solve` return for a study that has `vary`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from ehrpower.api.result import Result, Solution
from ehrpower.api.wording import run_lines
from ehrpower.database.files import reading
from ehrpower.errors import EhrpowerError
from ehrpower.keywords import in_python
from ehrpower.report.grid import cheapest_words, grid_rows, grid_table, grid_warnings
from ehrpower.report.tables import Table
from ehrpower.results.grids import StoredGrid, find_grid
from ehrpower.results.records import StoredRun

if TYPE_CHECKING:
    from ehrpower.report.blocks import Chapter


def stored_grid(path: Path, wanted: int | None, runs: object = None) -> StoredGrid | None:
    """The one that is `wanted`, or else that of the latest run, unless `runs` are asked for."""
    if runs and wanted is not None:
        raise EhrpowerError("--grid and --run both say what to show. Keep one.")
    if runs:
        return None
    with reading(path) as database:
        return find_grid(database, wanted)


def _of_all(name: str) -> Any:
    """A `Result`'s frame for all the points. Where a key is also its column, the column stands."""

    def frame(self: "Grid") -> pl.DataFrame:
        points = self._grid.points
        frames = [getattr(Result(own.run), name) for own in points]
        rows = pl.concat(frames, how="vertical_relaxed")
        keys = pl.DataFrame([own.settings for own in points], infer_schema_length=None)
        keys = keys[np.repeat(np.arange(len(points)), list(map(len, frames)))]
        return pl.DataFrame([*(own for own in keys if own.name not in rows), *rows])

    return property(frame, doc=getattr(Result, name).__doc__)


class Grid(Result):
    """A run for each combination of the keys that vary.

    Each frame has the rows of all the points, after a column for each of those keys. `run_id` and
    `study` are the first point's, and `results` has every point's own.
    """

    _grid: StoredGrid
    power, joint_power, fits = _of_all("power"), _of_all("joint_power"), _of_all("fits")
    estimates, comparisons = _of_all("estimates"), _of_all("comparisons")
    clustering, expected = _of_all("clustering"), _of_all("expected")
    measured_drift, findings = _of_all("measured_drift"), _of_all("findings")

    def __init__(self, grid: StoredGrid) -> None:
        super().__init__(grid.points[0].run)
        object.__setattr__(self, "_grid", grid)

    @property
    def grid_id(self) -> int:
        return self._grid.grid_id

    @property
    def results(self) -> tuple[Result, ...]:
        """Each point's `Result`, or its `Solution`. The last key varies fastest."""
        runs = (own.run for own in self._grid.points)
        return tuple(Solution(run) if run.solution else Result(run) for run in runs)

    @property
    def table(self) -> pl.DataFrame:
        """What the command prints as JSON: `power` with each design's `cost` and whether it
        `is_cheapest`, or for a solve, each point's answer."""
        return pl.DataFrame(grid_rows(self._grid), infer_schema_length=None)

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(in_python(own, self.study) for own in grid_warnings(self._grid))

    @property
    def _runs(self) -> list[StoredRun]:
        return self._grid.runs

    def _chapters(self, runs: Sequence[StoredRun], power: float | None) -> "list[Chapter]":
        from ehrpower.report.grid_chapter import grid_chapters

        return grid_chapters(self._grid, runs, power)

    def _tables(self) -> list[Table]:
        return [grid_table(self._grid)]

    def _lines(self) -> list[str]:
        return [*cheapest_words(self._grid), *run_lines(self._runs, grid_warnings(self._grid))]
