"""Generalized estimating equations with a canonical link, and the sandwich variance.

The steps and the moment estimate of the correlation are those of statsmodels on expanded rows.
"""

from typing import NamedTuple

import numpy as np

from ehrpower.arrays import Floats, Ints
from ehrpower.models import fit, linalg
from ehrpower.models.compiled import compiled
from ehrpower.models.covariance import are_finite, failed, sandwich_fit
from ehrpower.models.linalg import add_outer, add_scaled, dot, sum_of
from ehrpower.models.marginal.likelihood import LINEAR, LOGISTIC, moments


class GeeData(NamedTuple):
    """A row of `x` is a group. The last six are sums over its records, whose exposure is t."""

    family: int  # LINEAR, LOGISTIC or POISSON
    x: Floats  # (groups, p), with the intercept first
    start: Ints  # (clusters + 1,) cluster k has groups start[k] to start[k + 1]
    records: Floats
    root: Floats  # √t
    exposure: Floats  # t
    scaled: Floats  # y / √t
    y: Floats
    squares: Floats  # y² / t


class Equations(NamedTuple):
    scores: Floats  # (clusters, p)
    information: Floats  # its lower triangle
    scale: float  # the residuals' variance
    correlation: float  # their moment estimate of it


@compiled
def fit_gee(data: GeeData, exchangeable: bool, tested: int) -> fit.ModelFit:
    """Fisher's scoring, with a working correlation that is `exchangeable` or else independence."""
    p, is_linear = data.x.shape[1], data.family == LINEAR
    events, exposure = sum_of(data.y), sum_of(data.exposure)
    squares, records = sum_of(data.squares), sum_of(data.records)
    coefficients = np.zeros(p)
    if not is_linear:
        rest = exposure - events if data.family == LOGISTIC else exposure
        if events == 0 or rest == 0:
            return failed(tested, fit.NO_EVENTS if events == 0 else fit.INFINITE)
        coefficients[0] = np.log(events / rest)

    # Independence comes first, as only its equations show an infinite coefficient.
    correlation, is_correlated, held = 0.0, False, np.zeros(p)
    for _ in range(fit.MAX_ITERATIONS):
        here = _equations(data, coefficients, correlation)
        if records <= p or here.scale * records <= fit.ALIASED * squares * is_linear:
            return failed(tested, fit.NO_VARIATION if is_linear else fit.INFINITE)
        for j in range(p):
            here.information[j, j] *= 1 - held[j]
        factor, score = linalg.factor_of(here.information), np.zeros(p)
        for k in range(len(here.scores)):
            add_scaled(score, 1.0, here.scores[k])
        step = score.copy()
        linalg.solve_cholesky(factor, step)
        decrement = dot(step, score) / (here.scale if is_linear else 1.0)
        if not np.isfinite(decrement):
            break
        change = 0.0 if is_linear else linalg.largest_product(data.x, data.records, step)
        limit = 2 + linalg.largest_product(data.x, data.records, coefficients) / 2
        add_scaled(coefficients, min(1.0, limit / change), step)

        if decrement < fit.STEP_TOLERANCE:
            if not are_finite(factor, p, tested):
                return failed(tested, fit.INFINITE)
            if is_correlated or not exchangeable:
                scale = here.scale if is_linear else 1.0
                return sandwich_fit(coefficients, factor, here.scores, scale, tested)
            is_correlated = True
            for j in range(p):
                held[j] = not 0 < factor[j, j] < 10 * fit.INFINITE_STD_ERROR
        if is_correlated:
            correlation = _equations(data, coefficients, 0.0).correlation
    return failed(tested, fit.NOT_CONVERGED)


@compiled
def _equations(data: GeeData, coefficients: Floats, correlation: float) -> Equations:
    """Each cluster's score D'V⁻¹(y - μ), the information Σ D'V⁻¹D, and the residuals' moments.

    For n records, the inverse of a correlation r is proportional to I - 11' r / (1 + (n - 1) r).
    The scores are NaN if no cluster of some size could have that correlation.
    """
    clusters, p = len(data.start) - 1, data.x.shape[1]
    scores, information = np.zeros((clusters, p)), np.zeros((p, p))
    records = pairs = squares = products = 0.0
    for k in range(clusters):
        gradient = np.zeros(p)
        size = residual = own_squares = 0.0
        for g in range(data.start[k], data.start[k + 1]):
            if data.records[g] == 0:
                continue
            x, y, exposure = data.x[g], data.y[g], data.exposure[g]
            mean, variance = moments(data.family, dot(x, coefficients))
            add_scaled(scores[k], y - exposure * mean, x)
            add_outer(information, exposure * variance, x)
            add_scaled(gradient, data.root[g] * np.sqrt(variance), x)
            size += data.records[g]
            residual += (data.scaled[g] - data.root[g] * mean) / np.sqrt(variance)
            own_squares += ((data.squares[g] - mean * y) - mean * (y - mean * exposure)) / variance
        inflation = 1 + (size - 1) * correlation
        shrink = correlation / inflation if inflation > 0 and correlation < 1 else np.nan
        add_scaled(scores[k], -shrink * residual, gradient)
        add_outer(information, -shrink, gradient)
        records += size
        pairs += size * (size - 1) / 2
        squares += own_squares
        products += (residual**2 - own_squares) / 2
    scale = squares / (records - p)
    return Equations(scores, information, scale, products / scale / (pairs - p))
