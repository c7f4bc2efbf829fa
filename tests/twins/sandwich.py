"""The corrected sandwiches, from their papers' formulas, with a row for each record."""

import numpy as np
from scipy.linalg import fractional_matrix_power

POWERS = {"none": 0, "kc": -0.5, "md": -1}


def moments(outcome_type, eta):
    if outcome_type == "continuous":
        return eta, np.ones(len(eta))
    mean = np.exp(eta) / (1 + np.exp(eta) * (outcome_type == "binary"))
    return mean, mean * (1 - mean * (outcome_type == "binary"))


def exchangeable(residuals, cluster, columns):
    """Liang and Zeger's moment estimate, from Pearson's residuals."""
    is_pair = np.triu(np.equal.outer(cluster, cluster), 1)
    scale = residuals @ residuals / (len(residuals) - columns)
    return np.outer(residuals, residuals)[is_pair].sum() / scale / (is_pair.sum() - columns)


def gee_parts(outcome_type, x, y, eta, cluster, unit, is_exchangeable):
    """For each unit, the derivatives D, the working covariance V and the residuals."""
    mean, variance = moments(outcome_type, eta)
    pearson = (y - mean) / np.sqrt(variance)
    correlation = exchangeable(pearson, cluster, x.shape[1]) if is_exchangeable else 0.0
    for own in (unit == each for each in np.unique(unit)):
        pattern = correlation * np.equal.outer(cluster[own], cluster[own])
        np.fill_diagonal(pattern, 1)
        sds = np.sqrt(variance[own])
        yield x[own] * variance[own, None], pattern * np.outer(sds, sds), (y - mean)[own]


def gee_covariance(parts, correction):
    """Kauermann and Carroll, and Mancl and DeRouen, inflate the residuals by the hat matrix."""
    parts = [(d, np.linalg.solve(v, d).T, residuals) for d, v, residuals in parts]
    informations = [weights @ d for d, weights, _ in parts]
    if correction == "fg":
        return covariance([weights @ own for _, weights, own in parts], informations, "fg")
    bread, scores = np.linalg.inv(sum(informations)), []
    for d, weights, residuals in parts:
        rest = np.eye(len(d)) - d @ bread @ weights
        scores.append(weights @ fractional_matrix_power(rest, POWERS[correction]).real @ residuals)
    return covariance(scores, informations, "none")


def covariance(scores, informations, correction):
    bread, meat = np.linalg.inv(sum(informations)), 0
    for score, information in zip(scores, informations, strict=True):
        leverage = information @ bread
        if correction == "fg":
            gain = np.diag((1 - np.minimum(leverage.diagonal(), 0.75)) ** -0.5)
        else:
            gain = fractional_matrix_power(np.eye(len(bread)) - leverage, POWERS[correction]).real
        meat = meat + np.outer(gain @ score, gain @ score)
    return bread @ meat @ bread


def cox_parts(x, time, event, coefficients, unit, is_efron):
    """Each unit's summed score residuals, and its part of the information."""
    risk, members = np.exp(x @ coefficients), np.equal.outer(np.unique(unit), unit) * 1.0
    scores, informations = np.zeros(x.shape), np.zeros((*x.shape, x.shape[1]))
    for now in np.unique(time[event == 1]):
        is_tied = (time == now) & (event == 1)
        for gone in np.arange(is_tied.sum()) / is_tied.sum():
            chance = risk * ((time >= now) - is_efron * gone * is_tied)
            chance /= chance.sum()
            gaps = x - chance @ x
            scores += (is_tied / is_tied.sum() - chance)[:, None] * gaps
            informations += np.einsum("n,ni,nj->nij", chance, gaps, gaps)
    return members @ scores, np.einsum("kn,nij->kij", members, informations)
