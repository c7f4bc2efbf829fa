"""The frailty model straight from its definition, on one row for each record."""

import numpy as np
from scipy.optimize import brentq, minimize_scalar


def likelihood(time, event, design, coefficients, efron):
    """The partial log-likelihood, its gradient, and the information."""
    eta = design @ coefficients
    value, score = eta[event == 1].sum(), design[event == 1].sum(axis=0)
    information = np.zeros((len(score), len(score)))
    for now in np.unique(time[event == 1]):
        tied = (time == now) & (event == 1)
        for gone in range(tied.sum()):
            risk = np.exp(eta) * ((time >= now) - efron * tied * gone / tied.sum())
            mean = risk @ design / risk.sum()
            value -= np.log(risk.sum())
            score = score - mean
            information += (design.T * risk) @ design / risk.sum() - np.outer(mean, mean)
    return value, score, information


class Frailty:
    def __init__(self, time, event, x, cluster, efron=False):
        indicators = (cluster[:, None] == np.unique(cluster)).astype(float)
        self.data = time, event, np.hstack([indicators, x])
        self.clusters, self.efron = indicators.shape[1], efron

    def at(self, variance):
        """The coefficients, penalized likelihood and penalized information at one variance."""
        size = self.data[2].shape[1]
        penalty, coefficients = (np.arange(size) < self.clusters) / variance, np.zeros(size)
        for _ in range(200):
            value, score, information = likelihood(*self.data, coefficients, self.efron)
            hessian = information + np.diag(penalty)
            step = np.linalg.solve(hessian, score - penalty * coefficients)
            if abs(step).max() < 1e-10:
                return coefficients, value - penalty @ coefficients**2 / 2, hessian
            coefficients = coefficients + step / max(1, abs(step).max())
        raise ArithmeticError("no finite maximum")

    def reml_gap(self, variance):
        coefficients, _, hessian = self.at(variance)
        k = self.clusters
        posterior = np.trace(np.linalg.inv(hessian)[:k, :k])
        return (coefficients[:k] @ coefficients[:k] + posterior) / (k * variance) - 1

    def laplace(self, variance):
        _, value, hessian = self.at(variance)
        k = self.clusters
        return value - np.linalg.slogdet(variance * hessian[:k, :k])[1] / 2

    def fit(self, restricted=True):
        """The last coefficient, its standard error, and the variance."""
        low, high = 1e-8, 100
        if restricted:
            variance = low if self.reml_gap(1e-6) < 0 else brentq(self.reml_gap, 1e-6, high)
        else:
            best = minimize_scalar(
                lambda sd: -self.laplace(sd**2), bounds=(low**0.5, 4), options={"xatol": 1e-7}
            )
            variance = best.x**2
        coefficients, _, hessian = self.at(variance)
        return coefficients[-1], np.sqrt(np.linalg.inv(hessian)[-1, -1]), variance
