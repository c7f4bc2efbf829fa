"""Groups: the records that a regression model gives the same linear predictor."""

import numpy as np
import polars as pl

from ehrpower.analyses.protocol import Task
from ehrpower.arrays import Floats, Ints
from ehrpower.models.columns import standardized
from ehrpower.resampling.samples import Sample


class Groups:
    """A group is a profile in a period, or with `by_exposure` its records of one exposure.

    Groups are in the order of their clusters: cluster k has `start[k]` to `start[k + 1]`.
    """

    def __init__(self, task: Task, by_exposure: bool = False, intercept: bool = True) -> None:
        cells, self._terms = task.trial.cells, task.trial.design.terms
        periods = self._terms.shape[1]
        keys = ["profile", "exposure"] if by_exposure else ["profile"]
        values = task.values.with_columns(unit=pl.struct(keys).rank("dense").cast(pl.Int32) - 1)
        units = values.unique("unit").sort("unit")[
            np.repeat(range(values["unit"].n_unique()), periods)
        ]
        self.count = len(units)
        self.cluster: Ints = units["cluster"].to_numpy(writable=True)
        self.period: Ints = np.arange(self.count, dtype=np.int32) % periods
        self.start = np.searchsorted(self.cluster, range(cells.clusters + 1)).astype(np.int32)
        self.exposure = units["exposure"].to_numpy(writable=True) if by_exposure else None
        covariates = standardized(cells.covariates)[units["profile"].to_numpy()]
        self.covariates = np.hstack([np.ones((self.count, int(intercept))), covariates])
        self._first = values["unit"].to_numpy() * periods

    def of(self, period: Ints, cell: Ints) -> Ints:
        groups: Ints = self._first[cell] + period
        return groups

    def x(self, sample: Sample) -> Floats:
        """The model matrix, with `treated` last."""
        terms = self._terms[sample.arms[self.cluster], self.period]
        return np.concatenate([self.covariates, terms], axis=1)

    def sums(self, sample: Sample, *values: Floats | float) -> list[Floats]:
        """Each group's sum of each value over its records."""
        return sums_by(self.of(sample.period, sample.cell), self.count, sample, *values)


def sums_by(key: Ints, count: int, sample: Sample, *values: Floats | float) -> list[Floats]:
    index = key.astype(np.intp)
    sums = (np.bincount(index, sample.weight * value, count) for value in values)
    return [own.astype(np.float64, copy=False) for own in sums]
