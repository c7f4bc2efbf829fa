"""What every analysis takes and gives."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from ehrpower.arrays import Floats
from ehrpower.resampling.batch import Batch
from ehrpower.resampling.sampler import Trial
from ehrpower.study.model import Study


@dataclass(frozen=True)
class Fits:
    """Each array is (replicates, variants). The numbers are NaN where `status` is not "ok"."""

    estimate: Floats
    std_error: Floats
    p_value: Floats
    cluster_variance: Floats
    status: NDArray[np.str_]


class Fitter(Protocol):
    """An analysis made ready for one outcome of one trial. Threads share it."""

    def fit(self, batch: Batch) -> Fits: ...


@dataclass(frozen=True)
class Analysis:
    prepare: Callable[[Study, Trial, int], Fitter]
    """Takes the outcome's number last."""
    describe: Callable[[Study], str]
