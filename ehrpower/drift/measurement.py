"""The drift in an extract, and what it amounts to in a trial, each with a 95% interval.

docs/explanation/measured-drift.md gives the method and its reasons.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from ehrpower.arrays import Floats, Ints
from ehrpower.drift.fit import CHI_SQUARE, CORRELATIONS, Fit, fit_panel
from ehrpower.drift.likelihood import CORRELATION, SLOW, WHITE
from ehrpower.drift.panel import panel_of
from ehrpower.drift.process import Process
from ehrpower.drift.records import records_of
from ehrpower.extract.cells import Cells
from ehrpower.outcomes.family import Family

# The fall in deviance that about 2% of extracts with no drift exceed.
ALARM = 6.0
# On a log scale: the largest SD that is simulated, and the largest that counts as a bound.
GREATEST_SD, UNBOUNDED = 2.0, 5.0
NO_DRIFT = Process(0.0, 0.0, 0.0)


class Interval(NamedTuple):
    estimate: float
    low: float
    high: float
    """Infinite if the data set no bound."""


UNKNOWN = Interval(0.0, 0.0, inf)


@dataclass(frozen=True)
class Measurement:
    clusters: int
    bins: int
    """These two count those that have records."""
    _is_additive: bool
    _fit: Fit | None = None
    _unit: float = 1.0
    white_is_noise: bool = False
    """Whether the cluster-bins have about one record each. White drift is then counted as the
    records' own variation, which resampling carries, and is left out of all but its interval."""

    @property
    def is_informative(self) -> bool:
        return self._fit is not None

    @property
    def has_drift(self) -> bool:
        """By a test with about 2% false alarms."""
        return self._evidence > ALARM

    @property
    def process(self) -> Process:
        """The drift to report and simulate. It is none where the data fit that nearly as well."""
        return self._process(self._point(self._fit)) if self._fit else NO_DRIFT

    def parameters(self) -> dict[str, Interval]:
        if not (fit := self._fit):
            return {"white_sd": UNKNOWN, "slow_sd": UNKNOWN, "correlation": Interval(0.0, 0.0, 1.0)}
        white = self._sd(fit, lambda _: np.eye(3)[WHITE])[0]
        slow = self._sd(fit, lambda _: np.eye(3)[SLOW])[0]
        estimate, (low, high) = self.process.correlation, fit.correlations()
        # The search stops short of 1, and so cannot rule it out.
        high = 1.0 if high >= CORRELATIONS[-1] else high
        return {
            "white_sd": Interval(0.0, 0.0, white.high) if self.white_is_noise else white,
            "slow_sd": slow,
            "correlation": Interval(estimate, min(low, estimate), max(high, estimate)),
        }

    def period_sd(self, length: float) -> Interval:
        """The independent period SD that the drift amounts to, between two adjacent periods of
        this many bins."""
        return self.for_trial([length])[0]

    def for_trial(self, lengths: Sequence[float]) -> tuple[Interval, Process]:
        """The same over all pairs of a trial's periods, and the drift at the interval's upper end.
        That is no drift for a mean that could not be fitted, as it has no scale to go by."""
        periods = list(lengths) * (2 if len(lengths) == 1 else 1)

        def half_variance(process: Process) -> float:
            covariance = process.covariance(periods)
            return max((np.trace(covariance) - covariance.sum() / len(periods)), 0.0) / (
                len(periods) - 1
            )

        if not (fit := self._fit):
            return UNKNOWN, NO_DRIFT if self._is_additive else Process(GREATEST_SD, 0.0, 0.0)
        interval, point = self._sd(fit, self._weights(half_variance))
        white, slow, correlation = self._process(point)
        if not self._is_additive and (sd := np.hypot(white, slow)) > GREATEST_SD:
            white, slow = (float(own * GREATEST_SD / sd) for own in (white, slow))
        return interval, Process(white, slow, correlation)

    def autocorrelation(self, length: float) -> Interval:
        """Of a cluster's true level, its own and its drift together, between two adjacent periods
        of this many bins. It is 1 with no drift."""
        if not (fit := self._fit):
            return Interval(1.0, 0.0, 1.0)
        shared = self._weights(lambda own: own.covariance([length] * 2)[0, 1], level=1)
        whole = self._weights(lambda own: np.trace(own.covariance([length] * 2)) / 2, level=1)

        def aim(points: Floats) -> tuple[Floats, Floats]:
            above, below = _rows(shared, points), _rows(whole, points)
            top, bottom = ((own * points[:, :CORRELATION]).sum(1) for own in (above, below))
            values = np.divide(top, bottom, out=np.full(len(top), 0.5), where=bottom > 0)
            rises = above - np.clip(values, 1e-6, 1 - 1e-6)[:, np.newaxis] * below
            return values, rises / np.where(bottom > 0, bottom, 1)[:, np.newaxis]

        found = np.clip(aim(np.array([self._point(fit), *fit.ends(aim)]))[0], 0, 1).tolist()
        estimate = 1.0 if self.process == NO_DRIFT else found[0]
        return Interval(estimate, min(found[1], estimate), max(found[2], estimate))

    @property
    def _evidence(self) -> float:
        """Against no drift at all."""
        if not (fit := self._fit):
            return 0.0
        return fit.evidence / fit.widening(np.array([not self.white_is_noise, 1.0, 0, 0]))

    def _point(self, fit: Fit) -> Floats:
        return fit.best if self._evidence > CHI_SQUARE else fit.steady

    def _process(self, point: Floats) -> Process:
        white, slow = (self._unit * sqrt(point[own]) for own in (WHITE, SLOW))
        correlation = float(point[CORRELATION]) if slow else 0.0
        return Process(0.0 if self.white_is_noise else white, slow, correlation)

    def _weights(
        self, variance: Callable[[Process], float], level: float = 0
    ) -> Callable[[float], Floats]:
        """For a correlation: what each of a point's three variances adds to this one."""
        white = 0.0 if self.white_is_noise else variance(Process(1, 0, 0))
        return cache(lambda own: np.array([white, variance(Process(0, 1, own)), level]))

    def _sd(self, fit: Fit, weights: Callable[[float], Floats]) -> tuple[Interval, Floats]:
        """With the point at its upper end."""

        def aim(points: Floats) -> tuple[Floats, Floats]:
            rows = _rows(weights, points)
            return (rows * points[:, :CORRELATION]).sum(1), rows

        points = np.array([self._point(fit), *fit.ends(aim)])
        sds = self._unit * np.sqrt(aim(points)[0])
        high = inf if sds.max() > UNBOUNDED and not self._is_additive else float(sds.max())
        return Interval(float(sds[0]), float(sds.min()), high), points[sds.argmax()]


def _rows(weights: Callable[[float], Floats], points: Floats) -> Floats:
    return np.array([weights(own) for own in points[:, CORRELATION].tolist()])


def measure_drift(
    cells: Cells, bin_of: Ints, outcome: int, family: Family, stratum_of: Ints | None = None
) -> Measurement:
    """`cells` have the bin of time as one more stratum. `bin_of` gives each stratum's bin, counted
    in time from 0, or -1 to leave it out. No patient's records may reach across two bins.

    `stratum_of` numbers each stratum as it would be without the bin. Without it they are pooled,
    so that a change in their mix passes for drift, and their differences for noise."""
    bins = np.asarray(bin_of)[cells.table["stratum"].to_numpy()]
    clusters = cells.table["cluster"].to_numpy()[bins >= 0]
    seen = len(np.unique(clusters)), len(np.unique(bins[bins >= 0])), family.link.is_additive
    own = records_of(cells, bin_of, outcome, family, stratum_of)
    if own is None or (panel := panel_of(own, cells, family)) is None:
        return Measurement(*seen)
    return Measurement(*seen, fit_panel(panel), panel.unit, panel.white_is_noise)
