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


def indicators(*labels):
    numbers = np.unique(labels, axis=1, return_inverse=True)[1].ravel()
    return np.eye(numbers.max() + 1)[numbers]


class Frailty:
    """The random effects are the clusters', then those of the cluster-periods, if there are any."""

    def __init__(self, time, event, x, cluster, efron=False, period=None):
        parts = [indicators(cluster)] + ([] if period is None else [indicators(cluster, period)])
        self.counts = [part.shape[1] for part in parts]
        self.data = time, event, np.hstack([*parts, x])
        self.clusters, self.efron = sum(self.counts), efron

    def at(self, variance):
        """The coefficients, penalized likelihood and penalized information at these variances."""
        penalty, coefficients = np.zeros((2, self.data[2].shape[1]))
        penalty[: self.clusters] = 1 / np.repeat(variance, self.counts)
        for _ in range(200):
            value, score, information = likelihood(*self.data, coefficients, self.efron)
            hessian = information + np.diag(penalty)
            step = np.linalg.solve(hessian, score - penalty * coefficients)
            if abs(step).max() < 1e-10:
                return coefficients, value - penalty @ coefficients**2 / 2, hessian
            coefficients = coefficients + step / max(1, abs(step).max())
        raise ArithmeticError("no finite maximum")

    def reml_gaps(self, variance):
        """Each variance's REML equation, as its right side over its left, less 1."""
        coefficients, _, hessian = self.at(variance)
        squares = (coefficients**2 + np.diag(np.linalg.inv(hessian)))[: self.clusters]
        return [own.mean() for own in np.split(squares, self.counts[:-1])] / np.array(variance) - 1

    def reml_gap(self, variance):
        return self.reml_gaps(variance)[0]

    def laplace(self, variance):
        _, value, hessian = self.at(variance)
        k = self.clusters
        return value - np.linalg.slogdet(np.repeat(variance, self.counts) * hessian[:k, :k])[1] / 2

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
        return *self.wald(variance), variance

    def wald(self, variance):
        coefficients, _, hessian = self.at(variance)
        return coefficients[-1], np.sqrt(np.linalg.inv(hessian)[-1, -1])
