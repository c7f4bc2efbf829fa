"""Mixed models' likelihoods as their definitions read, on one row for each record."""

import numpy as np
from scipy import integrate, optimize, special, stats


def log_density(family, y, eta, dispersion):
    if family == "logistic":
        return stats.bernoulli.logpmf(y, special.expit(eta)).sum()
    if family == "poisson":
        return stats.poisson.logpmf(y, np.exp(eta)).sum()
    return stats.nbinom.logpmf(y, 1 / dispersion, 1 / (1 + dispersion * np.exp(eta))).sum()


def marginal(family, y, eta, cluster, variance, dispersion, laplace):
    """Each cluster's effect is integrated out numerically, or by Laplace's approximation."""
    total = 0.0
    for k in np.unique(cluster):

        def joint(b, own=cluster == k):
            prior = -(b**2) / (2 * variance) - np.log(2 * np.pi * variance) / 2
            return log_density(family, y[own], eta[own] + b, dispersion) + prior

        mode, h = optimize.minimize_scalar(lambda b: -joint(b), (-1, 1), tol=1e-10).x, 1e-3
        top = joint(mode)
        width = h / np.sqrt(2 * top - joint(mode + h) - joint(mode - h))
        area = np.sqrt(2 * np.pi) * width
        if not laplace:
            points = mode + width * np.linspace(-12, 12, 61)
            area = integrate.trapezoid([np.exp(joint(b) - top) for b in points], points)
        total += top + np.log(area)
    return total


def restricted_deviance(y, x, cluster, between, within, period=0, drift=0.0):
    """Minus twice the REML log-likelihood, the last coefficient, and its variance."""
    shared = between + drift * np.equal.outer(period, period)
    covariance = shared * np.equal.outer(cluster, cluster) + within * np.eye(len(y))
    precision = np.linalg.inv(covariance)
    information = x.T @ precision @ x
    coefficients = np.linalg.solve(information, x.T @ precision @ y)
    residual = y - x @ coefficients
    logs = np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(information)[1]
    return (
        logs + residual @ precision @ residual,
        coefficients[-1],
        np.linalg.inv(information)[-1, -1],
    )
