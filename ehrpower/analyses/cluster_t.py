"""`cluster-t`: Student's t test on the summaries of clusters, with no weights."""

from math import nan, sqrt

import numpy as np
import polars as pl

from ehrpower.analyses.protocol import Analysis, Fit, Task, fits_frame
from ehrpower.analyses.summaries import (
    LEAST_SQUARES,
    Summaries,
    Summarizer,
    what_is_compared,
)
from ehrpower.analyses.wald import wald_test
from ehrpower.arrays import Floats
from ehrpower.models.fit import NO_VARIATION, OK
from ehrpower.outcomes.family import Regression
from ehrpower.resampling.batch import Batch


class ClusterT:
    def __init__(self, task: Task) -> None:
        self._summarizer, self._treated = Summarizer(task), task.trial.design.treated

    def fit(self, batch: Batch) -> pl.DataFrame:
        replicates = zip(batch.arms, self._summarizer.replicates(batch), strict=True)
        fits = [self._test(own, self._treated[arms]) for arms, each in replicates for own in each]
        return fits_frame(fits)

    def _test(self, summaries: Summaries, treated: Floats) -> Fit:
        x, y = summaries.effects.residuals(treated), summaries.residuals
        squares, freedom = np.square(x).sum(), summaries.effects.freedom - 1
        if squares < LEAST_SQUARES or freedom < 1:
            return Fit(status=NO_VARIATION)
        estimate = (x * y).sum() / squares
        if summaries.are_zero(rest := y - estimate * x):
            return Fit(status=NO_VARIATION)
        std_error = sqrt(np.square(rest).sum() / freedom / squares)
        return wald_test(estimate, std_error, nan, OK, freedom, self._summarizer.unit)


CLUSTER_T = Analysis(
    ClusterT,
    lambda study, family: f"unweighted t test on {what_is_compared(study, family)}",
    tuple(Regression),
    survives_drift=True,
    is_compiled=False,
)
