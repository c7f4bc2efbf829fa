"""The model of drift: on the link's scale, white noise plus a stationary AR(1) process.

Time is counted in bins, which are months unless the extract's dates or the trial's periods call
for weeks, quarters or years. The drift is constant within a bin.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ehrpower.arrays import Floats


class Process(NamedTuple):
    white_sd: float
    """Of the part that is new in each bin."""
    slow_sd: float
    """Of the part that lasts."""
    correlation: float
    """Of that part, between neighbouring bins."""

    def covariance(self, lengths: Sequence[float]) -> Floats:
        """Of the mean drift in consecutive periods of these lengths, which need not be whole."""
        ends = np.concatenate([[0.0], np.cumsum(lengths)])
        twice_summed = self._variance_of_sum(ends[:, np.newaxis], ends)
        sums = -np.diff(np.diff(twice_summed, axis=0), axis=1) / 2
        return np.asarray(sums / np.outer(lengths, lengths))

    def _variance_of_sum(self, one: Floats, other: Floats) -> Floats:
        """Of the drift's integral between two times, which takes part of a bin at either end."""
        start, end = np.minimum(one, other), np.maximum(one, other)
        head = np.minimum(np.floor(start) + 1, end) - start
        whole = np.maximum(np.floor(end) - np.floor(start) - 1, 0)
        tail, rho = end - start - head - whole, self.correlation
        beside = rho * (1 - rho**whole) / (1 - rho)  # One bin's correlations with the whole ones
        among = whole + 2 * (whole * rho - beside) / (1 - rho)
        across = 2 * (head + tail) * beside + 2 * head * tail * rho ** (whole + 1)
        parts = head**2 + tail**2
        return np.asarray(
            self.white_sd**2 * (parts + whole) + self.slow_sd**2 * (parts + among + across)
        )
