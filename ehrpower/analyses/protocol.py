"""What every analysis takes and gives."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import nan
from typing import NamedTuple, Protocol

import numpy as np
import polars as pl

from ehrpower.arrays import Floats
from ehrpower.design.units import CLUSTERS, Unit
from ehrpower.models.fit import OK, STATUS_NAMES
from ehrpower.outcomes.family import Family, Regression, family_of
from ehrpower.resampling.batch import Batch
from ehrpower.resampling.samples import Sample, samples
from ehrpower.resampling.trial import Trial
from ehrpower.study.model import Study


@dataclass(frozen=True)
class Task:
    """One outcome of one trial."""

    study: Study
    trial: Trial
    outcome: int

    @property
    def family(self) -> Family:
        return family_of(self.trial.outcomes[self.outcome])

    @property
    def values(self) -> pl.DataFrame:
        """The cells, with this outcome's `y` and `exposure`."""
        cells = self.trial.cells
        return cells.table.hstack(cells.outcomes.filter(outcome=self.outcome).drop("cell"))

    def standard(self) -> tuple[float, float]:
        """A centre and a unit in which the outcome's sums of squares lose no precision."""
        if not self.family.link.is_additive:
            return 0.0, 1.0
        y, records = self.values["y"].to_numpy(), self.values["records"].to_numpy()
        centre = np.average(y, weights=records)
        return float(centre), float(np.sqrt(np.average((y - centre) ** 2, weights=records)))


class Fit(NamedTuple):
    """One test. The numbers are NaN unless it succeeded, and has them."""

    estimate: float = nan
    std_error: float = nan
    p_value: float = nan
    cluster_variance: float = nan
    status: int = OK
    message: str | None = None


class Fitter(Protocol):
    """An analysis made ready for one task. Threads share it."""

    def fit(self, batch: Batch) -> pl.DataFrame:
        """The `fits_frame`, by replicate and then by variant."""


@dataclass(frozen=True)
class EachSample:
    """The usual fitter: a function of one sample."""

    task: Task
    test: Callable[[Sample], Fit]

    def fit(self, batch: Batch) -> pl.DataFrame:
        drawn = samples(self.task.trial, batch, self.task.outcome)
        return fits_frame([self.test(own) for own in drawn])


def fits_frame(fits: Sequence[Fit]) -> pl.DataFrame:
    numbers = np.array([fit[:-1] for fit in fits], np.float64)
    return numbers_frame(numbers, [fit.message for fit in fits])


def numbers_frame(numbers: Floats, messages: list[str | None] | None = None) -> pl.DataFrame:
    """The `fits_frame`, from a row for each fit with the fields of `Fit` up to its status."""
    frame = pl.DataFrame(dict(zip(Fit._fields[:4], numbers.T, strict=False)), nan_to_null=True)
    return frame.with_columns(
        status=pl.Series(STATUS_NAMES).gather(numbers[:, 4].astype(int)),
        message=pl.Series(messages or [None] * len(frame), dtype=pl.String),
    )


@dataclass(frozen=True)
class Analysis:
    prepare: Callable[[Task], Fitter]
    describe: Callable[[Study, Family], str]
    regressions: tuple[Regression, ...]
    settings: tuple[str, ...] = ()
    """The study's analysis options that it heeds, and "covariates" if it adjusts for them."""
    unit: Unit = CLUSTERS
    warnings: Callable[[Task], list[str]] = lambda task: []
    problems: Callable[[Task], list[str]] = lambda task: []
    """Why it could never reject in this trial."""
    survives_drift: bool = False
    """Whether it holds its level when clusters' true rates move between periods."""
    is_compiled: bool = True
