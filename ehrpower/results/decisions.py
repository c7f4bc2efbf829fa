"""The one step that tests estimates, the same for every analysis.

It gives p-values. `families` then holds them against alpha, with any adjustment.
"""

from collections.abc import Sequence
from math import inf, nan

import numpy as np
import polars as pl
import scipy

from ehrpower.analyses.analysis import Fit
from ehrpower.arrays import Floats
from ehrpower.design.hypotheses import Hypotheses
from ehrpower.models.fit import NO_VARIATION, OK, STATUS_NAMES
from ehrpower.results.tallies import CONFIDENCE

# A covariance is singular if a direction has this little of its variance. Rounding leaves 1e-15.
SINGULAR = 1e-10


def decide(
    fits: Sequence[Fit], contrasts: Sequence[Floats], hypotheses: Hypotheses
) -> pl.DataFrame:
    """A row for each fit and, within it, each contrast, with the p-value of the test as asked.

    `contrasts` have rows of weights for a fit's estimates. A contrast's estimate is held against
    its standard error, on Student's t or the normal. A fit that brings its own p-values keeps them.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        if any(fit.is_by_contrast for fit in fits):
            numbers = _as_given(fits, len(contrasts), hypotheses)
        else:
            numbers = _from_covariance(fits, contrasts, hypotheses)
    estimate, std_error, p_value, df = numbers.reshape(4, -1)
    tail = (1 + CONFIDENCE) / 2
    reach = np.where(np.isinf(df), scipy.special.ndtri(tail), scipy.special.stdtrit(df, tail))

    def each(name: str) -> np.ndarray:
        return np.repeat([getattr(fit, name) for fit in fits], len(contrasts))

    status = each("status")
    is_void = (status == OK) & np.isnan(p_value)
    columns = {
        "estimate": estimate,
        "std_error": std_error,
        "p_value": p_value,
        "interval_width": 2 * reach * std_error,
        "cluster_variance": each("cluster_variance").astype(float),
    }
    known = {name: np.where(is_void, nan, own) for name, own in columns.items()}
    return pl.DataFrame(known, nan_to_null=True).with_columns(
        status=pl.Series(STATUS_NAMES).gather(np.where(is_void, NO_VARIATION, status)),
        message=pl.Series([fit.message for fit in fits for _ in contrasts], dtype=pl.String),
    )


def adjusted_p_values(families: Floats, method: str) -> Floats:
    """`families` is (families, tests), with the tests in the study's order."""
    count = families.shape[1]
    if method == "sequence":
        return np.asarray(np.maximum.accumulate(families, axis=1))
    if method == "bonferroni":
        return np.asarray(np.minimum(count * families, 1))
    order = families.argsort(axis=1)
    scaled = np.take_along_axis(families, order, axis=1) * np.arange(count, 0, -1)
    if method == "holm":
        stepped = np.maximum.accumulate(scaled, axis=1)
    else:  # Hochberg's steps go the other way, from the largest p-value.
        stepped = np.minimum.accumulate(scaled[:, ::-1], axis=1)[:, ::-1]
    return np.asarray(np.minimum(np.take_along_axis(stepped, order.argsort(axis=1), axis=1), 1))


def _as_given(fits: Sequence[Fit], contrasts: int, hypotheses: Hypotheses) -> Floats:
    """The estimates, standard errors, p-values and degrees of freedom, as (4, fits, contrasts)."""
    numbers = np.empty((4, len(fits), contrasts))
    for at, fit in enumerate(fits):
        for kind, own in enumerate((fit.estimates, fit.std_error, fit.p_value, fit.df)):
            numbers[kind, at] = nan if own is None else own
    estimate, std_error, p_value, df = numbers
    wald = _t_test(estimate, std_error, df, hypotheses)
    return np.array([estimate, std_error, np.where(np.isnan(p_value), wald, p_value), df])


def _from_covariance(
    fits: Sequence[Fit], contrasts: Sequence[Floats], hypotheses: Hypotheses
) -> Floats:
    """As `_as_given`. A contrast of several rows has only a p-value."""
    found = _Estimates(fits, contrasts[0].shape[1])
    numbers = np.full((4, len(fits), len(contrasts)), nan)
    for at, rows in enumerate(contrasts):
        if len(rows) > 1:
            numbers[2, :, at] = found.joint_test(rows)
            continue
        estimate, std_error, df = found.contrast(rows[0])
        numbers[:, :, at] = estimate, std_error, _t_test(estimate, std_error, df, hypotheses), df
    return numbers


def _t_test(estimate: Floats, std_error: Floats, df: Floats, hypotheses: Hypotheses) -> Floats:
    def below(t: Floats) -> Floats:
        return np.asarray(np.where(np.isinf(df), scipy.special.ndtr(t), scipy.special.stdtr(df, t)))

    p_values = [
        below(-side * t) if side else 2 * below(-np.abs(t))
        for null, side in hypotheses.sides
        for t in [(estimate - null) / std_error]
    ]
    return np.asarray(np.max(p_values, axis=0))


class _Estimates:
    """Those of many fits. Every array has a fit on its first axis."""

    def __init__(self, fits: Sequence[Fit], tested: int) -> None:
        self._estimates, self._df = np.empty((2, len(fits), tested))
        self._covariance = np.empty((len(fits), tested, tested))
        sources = max(len(fit.covariance_errors) for fit in fits)
        self._errors = np.zeros((len(fits), sources, tested, tested))
        for at, fit in enumerate(fits):
            self._estimates[at], self._covariance[at] = fit.estimates, fit.covariance
            self._df[at] = fit.df
            if len(fit.covariance_errors):
                self._errors[at] = fit.covariance_errors

    def contrast(self, weights: Floats) -> tuple[Floats, Floats, Floats]:
        """Its estimate, standard error and degrees of freedom. All fits can share the weights."""
        weights = np.broadcast_to(weights, self._estimates.shape)
        variance = np.einsum("ni,nij,nj->n", weights, self._covariance, weights)
        apart = np.einsum("ni,nii,ni->n", weights, self._covariance, weights)
        variance[variance <= SINGULAR * apart] = nan
        df = np.where(weights != 0, self._df, inf).min(axis=1)
        if self._errors.size:  # Satterthwaite's
            errors = np.einsum("ni,nkij,nj->nk", weights, self._errors, weights)
            df = 1 / np.square(errors / variance[:, np.newaxis]).sum(axis=1)
        return (self._estimates * weights).sum(axis=1), np.sqrt(variance), df

    def joint_test(self, rows: Floats) -> Floats:
        """The Wald test that all of them are 0, as a sum over uncorrelated contrasts."""
        variances, directions = np.linalg.eigh(np.nan_to_num(rows @ self._covariance @ rows.T))
        count = len(rows)
        estimate, std_error, df = np.transpose(
            [self.contrast(directions[..., at] @ rows) for at in range(count)], (1, 0, 2)
        )
        wald = np.square(estimate / std_error).sum(axis=0)
        wald[variances[:, 0] <= SINGULAR * variances[:, -1]] = nan
        # Where the contrasts' degrees of freedom differ, F takes those that give it the right
        # mean, as in lmerTest (Fai and Cornelius, 1996).
        mean = (df / (df - 2)).sum(axis=0)
        matched = np.where(df.min(axis=0) > 2, 2 * mean / (mean - count), 2)
        freedom = np.where(np.ptp(df, axis=0) > 1e-8, matched, df[0])
        by_f = scipy.special.fdtrc(count, freedom, wald / count)
        return np.asarray(np.where(np.isinf(freedom), scipy.special.chdtrc(count, wald), by_f))
