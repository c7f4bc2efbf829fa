"""Two-sided tests of an estimate against its standard error."""

from math import erfc, inf, sqrt

from ehrpower.analyses.analysis import Fit
from ehrpower.models.fit import ModelFit


def normal_p(z: float) -> float:
    return erfc(abs(z) / sqrt(2))


def wald_test(
    estimate: float,
    std_error: float,
    variance: float,
    status: int,
    freedom: float | None = None,
    unit: float = 1.0,
) -> Fit:
    """On Student's t if there are degrees of `freedom`. `unit` is the one the fit was made in."""
    from scipy.special import stdtr

    z = estimate / std_error
    p_value = normal_p(z) if freedom is None else 2 * stdtr(freedom, -abs(z))
    return Fit(unit * estimate, unit * std_error, p_value, unit**2 * variance, status)


def model_test(fit: ModelFit, unit: float = 1.0) -> Fit:
    """The `wald_test` of a model's only tested coefficient."""
    estimate, std_error, df = fit.estimates.item(), sqrt(fit.covariance.item()), fit.df.item()
    freedom = None if df == inf else df
    return wald_test(estimate, std_error, fit.cluster_variance, fit.status, freedom, unit)
