"""The scales on which clusters' true rates differ and move: log, logit, identity and cumulative
logit.

A "rate" here is an event rate, a proportion or a mean, as the link has it. Each link has a
conjugate prior for the true rates (gamma, beta or normal), from which a parallel trial draws them.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeVar

import numpy as np
import polars as pl
import scipy

from ehrpower.arrays import Floats

Rates = TypeVar("Rates", float, Floats)
Interval = tuple[float, ...]
Pooled = Callable[[Floats, Floats], Floats]
"""For each row, its group's sum of the first argument over its sum of the second."""

# Keeps a beta's or a gamma's parameters above 0.
TINY = 1e-300
# Records that do not vary within strata would otherwise give a prior of no weight at all.
LEAST_NOISE = 1e-9
# A larger move of an ordinal outcome would leave its other levels less than a double can hold.
MAX_LOG_ODDS = 15


class Link(ABC):
    level: str
    """What a report calls a cluster's true rate."""
    scale: str
    """What drift moves, in the plural."""
    is_additive = False
    """Whether rates move by differences, in the outcome's own units, and not by ratios."""

    def scores(self, y: Floats, records: Floats) -> Floats:
        """The cells' values, on the scale on which a cluster's rate is their mean."""
        return y

    def starting(self, rates: Floats) -> Floats:
        """What the injection rules take for clusters that have these rates in the extract."""
        return rates

    @abstractmethod
    def of(self, rate: float) -> float:
        """The rate on the link's scale. It is infinite for a rate at the end of its range."""

    @abstractmethod
    def inverse(self, predictor: Floats) -> Floats: ...

    @abstractmethod
    def slope(self, rate: Rates) -> Rates:
        """Of the rate against its link. For events it is also one record's variance."""

    @abstractmethod
    def matched(self, rate: Floats, y: Floats, size: Floats, pooled: Pooled) -> Floats:
        """The rates, moved alike within each group towards giving that group's total of `y`."""

    @abstractmethod
    def prior(
        self, usual: Floats, gap: float, pooled: float, between: float, within: float
    ) -> tuple[Floats, float]:
        """The prior's means, which lie `gap` from the `usual` rates at the `pooled` one; and the
        dispersion, which is the variance `within` clusters over the link's own."""

    @abstractmethod
    def posterior(self, total: Floats, size: Floats, dispersion: float, uniforms: Floats) -> Floats:
        """Quantiles of a true rate. `total` and `size` include the prior's."""

    @abstractmethod
    def carried(self, planned: Floats, seen: Floats, drawn: Floats) -> Floats:
        """The rate in the trial's mix of strata, if the extract's moves from `seen` to `drawn`."""

    @abstractmethod
    def drifted(self, rate: Floats, drift: Floats, sd: Floats) -> Floats:
        """`drift` is normal, with a mean of 0 and this SD in each period."""

    @abstractmethod
    def shift_columns(self, rate: pl.Expr, target: pl.Expr) -> dict[str, pl.Expr]:
        """The move from `rate` to `target`, as sql/rate_shift/targets.sql takes it."""

    @abstractmethod
    def drift(self, size: Floats, total: Floats, squares: Floats, dispersion: float) -> Interval:
        """The period SD and its interval, from each cluster's sums in two halves of an extract."""


class Log(Link):
    level, scale = "rate", "log rates"

    def of(self, rate: float) -> float:
        return float(np.log(rate)) if rate else -np.inf

    def inverse(self, predictor: Floats) -> Floats:
        return np.exp(predictor)

    def slope(self, rate: Rates) -> Rates:
        return rate

    def matched(self, rate: Floats, y: Floats, size: Floats, pooled: Pooled) -> Floats:
        return rate * pooled(y, rate * size)

    def prior(
        self, usual: Floats, gap: float, pooled: float, between: float, within: float
    ) -> tuple[Floats, float]:
        return usual * (1 + gap / (pooled or 1)), max(
            within / pooled, LEAST_NOISE
        ) if pooled > 0 else 1

    def posterior(self, total: Floats, size: Floats, dispersion: float, uniforms: Floats) -> Floats:
        # Outcomes that vary more say that much less about their rate.
        events = np.maximum(total / dispersion, TINY)
        return np.asarray(scipy.special.gammaincinv(events, uniforms) / (size / dispersion))

    def carried(self, planned: Floats, seen: Floats, drawn: Floats) -> Floats:
        return np.asarray(np.divide(planned * drawn, seen, out=np.array(drawn), where=seen > 0))

    def drifted(self, rate: Floats, drift: Floats, sd: Floats) -> Floats:
        return rate * np.exp(drift - sd**2 / 2)

    def shift_columns(self, rate: pl.Expr, target: pl.Expr) -> dict[str, pl.Expr]:
        return _by_ratio(rate, target, kept=pl.lit(1.0), added=target - rate)

    def drift(self, size: Floats, total: Floats, squares: Floats, dispersion: float) -> Interval:
        from ehrpower.models.drift import rate_drift

        # Counts that vary more than Poisson ones would pass for drift.
        return rate_drift(total / max(dispersion, 1), size / max(dispersion, 1))


class Logit(Link):
    level, scale = "rate", "log odds"

    def of(self, rate: float) -> float:
        return float(scipy.special.logit(rate))

    def inverse(self, predictor: Floats) -> Floats:
        return np.asarray(scipy.special.expit(predictor))

    def slope(self, rate: Rates) -> Rates:
        return rate * (1 - rate)

    def matched(self, rate: Floats, y: Floats, size: Floats, pooled: Pooled) -> Floats:
        events = rate * pooled(y, rate * size)
        return events / (events + (1 - rate) * pooled(size - y, (1 - rate) * size))

    def prior(
        self, usual: Floats, gap: float, pooled: float, between: float, within: float
    ) -> tuple[Floats, float]:
        binomial = pooled * (1 - pooled) - between
        means = np.minimum(usual * (1 + gap / (pooled or 1)), 1)
        return means, max(within / binomial, LEAST_NOISE) if binomial > 0 else 1

    def posterior(self, total: Floats, size: Floats, dispersion: float, uniforms: Floats) -> Floats:
        events = np.maximum(total / dispersion, TINY)
        others = np.maximum(size / dispersion - events, TINY)
        return np.asarray(scipy.special.betaincinv(events, others, uniforms))

    def carried(self, planned: Floats, seen: Floats, drawn: Floats) -> Floats:
        top = planned * drawn * (1 - seen)
        bottom = top + (1 - planned) * (1 - drawn) * seen
        return np.asarray(np.divide(top, bottom, out=np.array(drawn), where=bottom > 0))

    def drifted(self, rate: Floats, drift: Floats, sd: Floats) -> Floats:
        events = rate * np.exp(drift - sd**2 / 2)
        return events / (1 - rate + events)

    def shift_columns(self, rate: pl.Expr, target: pl.Expr) -> dict[str, pl.Expr]:
        added = (target - rate) / (1 - rate)
        return _by_ratio(rate, target, kept=1 - added, added=added)

    def drift(self, size: Floats, total: Floats, squares: Floats, dispersion: float) -> Interval:
        from ehrpower.models.drift import binary_drift

        return binary_drift(total, size)


class Identity(Link):
    level, scale, is_additive = "mean", "means", True

    def of(self, rate: float) -> float:
        return rate

    def inverse(self, predictor: Floats) -> Floats:
        return predictor

    def slope(self, rate: Rates) -> Rates:
        return rate**0

    def matched(self, rate: Floats, y: Floats, size: Floats, pooled: Pooled) -> Floats:
        return rate + pooled(y - rate * size, size)

    def prior(
        self, usual: Floats, gap: float, pooled: float, between: float, within: float
    ) -> tuple[Floats, float]:
        return usual + gap, within

    def posterior(self, total: Floats, size: Floats, dispersion: float, uniforms: Floats) -> Floats:
        return np.asarray(total / size + scipy.special.ndtri(uniforms) * np.sqrt(dispersion / size))

    def carried(self, planned: Floats, seen: Floats, drawn: Floats) -> Floats:
        return planned + drawn - seen

    def drifted(self, rate: Floats, drift: Floats, sd: Floats) -> Floats:
        return rate + drift

    def shift_columns(self, rate: pl.Expr, target: pl.Expr) -> dict[str, pl.Expr]:
        same, rise = pl.lit(1.0), target - rate
        return {"ratio": same, "shift": rise, "kept": same, "added": rise}

    def drift(self, size: Floats, total: Floats, squares: Floats, dispersion: float) -> Interval:
        from ehrpower.models.drift import continuous_drift

        return continuous_drift(size, total, squares)


class CumulativeLogit(Identity):
    """Clusters differ, and move, by a factor in the odds of being above each level.

    Their rates are means of scores, which rise by 1 with the log of that factor. The injection
    rules take the factor itself, beside the cluster's distribution in the extract.
    """

    level, scale, is_additive = "level", "cumulative log odds", False

    def scores(self, y: Floats, records: Floats) -> Floats:
        """The proportional-odds model's own: a level's mid-rank, over its information."""
        level = np.unique(y, return_inverse=True)[1]
        shares = np.bincount(level, records) / records.sum()
        information = max((1 - (shares**3).sum()) / 3, LEAST_NOISE)
        return np.asarray((2 * np.cumsum(shares) - shares - 1)[level] / information)

    def starting(self, rates: Floats) -> Floats:
        return np.ones_like(rates)

    def drifted(self, rate: Floats, drift: Floats, sd: Floats) -> Floats:
        return rate + drift - sd**2 / 2

    def shift_columns(self, rate: pl.Expr, target: pl.Expr) -> dict[str, pl.Expr]:
        ratio, zero = (target - rate).clip(-MAX_LOG_ODDS, MAX_LOG_ODDS).exp(), pl.lit(0.0)
        moved = dict.fromkeys(("target", "ratio", "kept"), ratio)
        return moved | {"rate": pl.lit(1.0), "shift": zero, "added": zero}


def _by_ratio(rate: pl.Expr, target: pl.Expr, kept: pl.Expr, added: pl.Expr) -> dict[str, pl.Expr]:
    """`kept` and `added` are those of a rise. A fall only thins the events."""
    ratio = pl.when(target == rate).then(1.0).otherwise(target / rate)
    return {
        "ratio": ratio,
        "shift": pl.lit(0.0),
        "kept": pl.when(target > rate).then(kept).otherwise(ratio),
        "added": pl.when(target > rate).then(added).otherwise(0.0),
    }
