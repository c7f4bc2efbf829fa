"""What to expect of each record if nothing drifts: a regression on covariates, cluster and bin.

Without the clusters in it, their differences would bias the covariates' effects and the baseline
hazard. A change in a cluster's case mix or in its follow-up would then pass for drift.
"""

from typing import NamedTuple

import numpy as np

from ehrpower.arrays import Floats, Ints
from ehrpower.drift.cumulants import Cumulant, Odds, Rate
from ehrpower.drift.records import Records, ratio
from ehrpower.models.fit import standardized
from ehrpower.outcomes.family import Family

STEPS, TOLERANCE, LONGEST_STEP = 25, 1e-5, 2
# Prior precisions, which keep the effect of a cluster, bin or covariate with no event finite.
OF_EFFECTS, OF_COVARIATES = 1.0, 1e-3


class Expectation(NamedTuple):
    cumulant: Cumulant | None
    """None for a mean, which is taken to be normal."""
    size: Floats
    """By cell: 1, the exposure, or the cumulative baseline hazard."""
    mean: Floats
    """By cell, of `y` over `size`."""
    effects: Floats
    """(clusters, bins): the part of the predictor that is not the covariates'."""
    attenuation: float
    """How far a cluster-bin's overall log odds move when each record's move by 1."""
    untied: float
    """The variance of a number of timed events over a Poisson one, which ties bring below 1."""


def expectation_of(own: Records, covariates: Floats, family: Family) -> Expectation:
    # Cells of one profile and bin share their predictor.
    keys = own.profile.astype(np.int64) * len(own.times) + own.place % len(own.times)
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    x, place = np.ones((len(first), 1)), own.place[first]
    if covariates.size:
        x = np.column_stack([x, standardized(covariates)[own.profile[first]]])

    def sums(values: Floats) -> Floats:
        return np.bincount(group, own.records * values).astype(float)

    hazard = _Hazard(own) if family.is_timed else None
    size = hazard.cumulative(np.ones(len(group))) if hazard else own.exposure
    totals, sizes = sums(own.y), sums(size)
    model = _Model(x, place, own.shape)
    cumulant: Cumulant | None = None
    if family.regression.is_of_odds:
        scores, level = np.unique(own.y, return_inverse=True)
        passing = np.cumsum(np.bincount(level, own.records)[::-1])[::-1][1:]
        cumulant = Odds(_log_odds(passing, sizes.sum()), np.diff(scores))
    elif not family.link.is_additive:
        cumulant = Rate()
        model.coefficients[0] = model.predictor[:] = np.log(totals.sum() / sizes.sum())

    if not cumulant:
        model.step(totals, sizes, np.inf)
        return Expectation(None, size, model.predictor[group], model.effects, 1.0, 1.0)
    for _ in range(STEPS):
        mean, slope = cumulant.mean_and_slope(model.predictor)
        if model.step(totals - sizes * mean, sizes * slope, LONGEST_STEP) < TOLERANCE:
            break
        if hazard:
            sizes = sums(size := hazard.cumulative(cumulant.value(model.predictor)[group]))
        elif isinstance(cumulant, Odds) and len(passing) > 1:
            reached = sizes @ cumulant.chances(model.predictor)
            gaps = _log_odds(passing, sizes.sum()) - _log_odds(reached, sizes.sum())
            cumulant = Odds(cumulant.thresholds + gaps, cumulant.rises)

    mean, slope = cumulant.mean_and_slope(model.predictor)
    in_bin, total = (np.bincount(place, own).astype(float) for own in (sizes, sizes * mean))
    overall = cumulant.mean_and_slope(cumulant.level_of(ratio(total, in_bin)))[1]
    attenuation = float(sizes @ slope / (in_bin @ overall))
    untied = hazard.untied if hazard else 1.0
    return Expectation(cumulant, size, mean[group], model.effects, attenuation, untied)


def _log_odds(count: Floats, every: float) -> Floats:
    return np.asarray(np.log(count / (every - count)))


class _Model:
    """The rows of `x` are groups of cells, each with its `place` in the (clusters, bins)."""

    def __init__(self, x: Floats, place: Ints, shape: tuple[int, int]) -> None:
        self.x, self.place, self.shape = x, place, shape
        self.coefficients = np.zeros(x.shape[1] + shape[1])  # The covariates', then the bins'.
        self.of_clusters = np.zeros(shape[0])
        self.priors = np.repeat([OF_COVARIATES, OF_EFFECTS], [x.shape[1], shape[1]])
        self.priors[0] = 0
        self.predictor = np.zeros(len(x))

    @property
    def effects(self) -> Floats:
        return np.add.outer(self.of_clusters, self.coefficients[self.x.shape[1] :])

    def step(self, residuals: Floats, weights: Floats, longest: float) -> float:
        """Takes one of Newton's, with the clusters eliminated, and gives its full length."""
        weight, residual = self._sums(weights), self._sums(residuals)
        weighted = self.x.T * weights
        margins = [(own.sum(1), own.sum(0)) for own in map(self._sums, weighted)]
        by_cluster, by_bin = (np.array(own) for own in zip(*margins, strict=True))
        information = np.block([[weighted @ self.x, by_bin], [by_bin.T, np.diag(weight.sum(0))]])
        score = np.append(residuals @ self.x, residual.sum(0)) - self.priors * self.coefficients

        across, diagonal = np.vstack([by_cluster, weight.T]), weight.sum(1) + OF_EFFECTS
        alone = (residual.sum(1) - OF_EFFECTS * self.of_clusters) / diagonal
        information += np.diag(self.priors) - across / diagonal @ across.T
        step = np.linalg.lstsq(information, score - across @ alone, rcond=1e-13)[0]
        of_clusters = alone - step @ across / diagonal

        length = np.abs(self._predicted(step, of_clusters)).max()
        share = longest / length if length > longest else 1
        self.coefficients += share * step
        self.of_clusters += share * of_clusters
        self.predictor = self._predicted(self.coefficients, self.of_clusters)
        return float(length)

    def _predicted(self, coefficients: Floats, of_clusters: Floats) -> Floats:
        of_covariates, of_bins = np.split(coefficients, [self.x.shape[1]])
        effects = np.add.outer(of_clusters, of_bins)
        return np.asarray(self.x @ of_covariates + effects.ravel()[self.place])

    def _sums(self, values: Floats) -> Floats:
        sums = np.bincount(self.place, values, self.shape[0] * self.shape[1])
        return sums.astype(float).reshape(self.shape)


class _Hazard:
    """Breslow's baseline hazard."""

    def __init__(self, own: Records) -> None:
        self.step, self.records = np.unique(own.exposure, return_inverse=True)[1], own.records
        self.events = np.bincount(self.step, own.records * own.y).astype(float)

    def cumulative(self, risks: Floats) -> Floats:
        """Up to each cell's time, given their relative risks."""
        return np.cumsum(ratio(self.events, self._at_risk(risks)))[self.step]

    @property
    def untied(self) -> float:
        at_risk = self._at_risk(1.0)
        shares = (at_risk - self.events) / np.maximum(at_risk - 1, 1)
        return float(np.average(shares, weights=self.events))

    def _at_risk(self, risks: Floats | float) -> Floats:
        return np.cumsum(np.bincount(self.step, self.records * risks)[::-1], dtype=float)[::-1]
