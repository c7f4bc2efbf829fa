"""Inverts H, the penalized information of a frailty model, using its structure.

Vectors hold the K cluster effects b, then the p fixed effects. docs/fitter.md has the algebra.
"""

from typing import NamedTuple

import numpy as np

from ehrpower.arrays import Floats
from ehrpower.models.compiled import compiled
from ehrpower.models.limits import ALIASED
from ehrpower.models.linalg import (
    add_scaled,
    cholesky,
    dot,
    solve_cholesky,
    solve_lower,
    subtract_gram,
)


class Information(NamedTuple):
    """The unpenalized information, A - U'U, where A's cluster block is diagonal."""

    diagonal: Floats  # (K,) A's cluster block
    cross: Floats  # (p, K) A's off-diagonal block
    fixed: Floats  # (p, p) the lower triangle of A's fixed block
    means: Floats  # (rank, K + p) U: scaled risk-set means, a row or two for each event time


class ClusterInverse(NamedTuple):
    """The inverse of H's cluster block, as diag(`diagonal`) + `root`' `root`."""

    diagonal: Floats  # (K,)
    root: Floats  # (min(rank, K), K)
    log_determinant: float  # of the block times the variance


class Inverse(NamedTuple):
    """H⁻¹, by blocks."""

    clusters: ClusterInverse
    slopes: Floats  # (p, K) the off-diagonal block times the cluster block's inverse
    factor: Floats  # (p, p) `cholesky` of the Schur complement


@compiled
def invert_clusters(information: Information, variance: float) -> ClusterInverse:
    """Factors a matrix the size of the event times or of the clusters, whichever are fewer."""
    means = information.means
    rank, clusters = len(means), len(information.diagonal)
    size = min(rank, clusters)
    matrix, root = np.zeros((size, size)), np.zeros((size, clusters))
    diagonal = np.zeros(clusters)
    log_determinant = 0.0
    if rank < clusters:  # Woodbury's identity
        scale, rows = np.empty(clusters), np.empty((rank, clusters))
        for k in range(clusters):
            inflation = 1 + variance * information.diagonal[k]
            log_determinant += np.log(inflation)
            diagonal[k] = variance / inflation
            scale[k] = np.sqrt(diagonal[k])
        for t in range(rank):
            matrix[t, t] = 1.0
            for k in range(clusters):
                rows[t, k] = means[t, k] * scale[k]
                root[t, k] = means[t, k] * diagonal[k]
    else:
        spread, rows = np.sqrt(variance), np.empty((clusters, rank))
        for k in range(clusters):
            matrix[k, k] = 1 + variance * information.diagonal[k]
            root[k, k] = spread
            for t in range(rank):
                rows[k, t] = means[t, k] * spread
    subtract_gram(matrix, rows)
    cholesky(matrix, np.zeros(size))
    solve_lower(matrix, root)
    for i in range(size):
        log_determinant -= 2 * np.log(matrix[i, i])
    return ClusterInverse(diagonal, root, log_determinant)


@compiled
def invert(information: Information, variance: float) -> Inverse:
    means = information.means
    p, clusters = information.cross.shape
    inverse = invert_clusters(information, variance)
    cross, schur = information.cross.copy(), information.fixed.copy()
    for t in range(len(means)):
        for i in range(p):
            add_scaled(cross[i], -means[t, clusters + i], means[t])
            for j in range(i + 1):
                schur[i, j] -= means[t, clusters + i] * means[t, clusters + j]
    slopes, least_pivot = np.zeros((p, clusters)), np.empty(p)
    for i in range(p):
        _add_product(slopes[i], inverse, cross[i])
        least_pivot[i] = ALIASED * information.fixed[i, i]
        for j in range(i + 1):
            schur[i, j] -= dot(slopes[i], cross[j])
    cholesky(schur, least_pivot)
    return Inverse(inverse, slopes, schur)


@compiled
def solve(inverse: Inverse, vector: Floats) -> Floats:
    """H⁻¹ `vector`, with zeros for aliased fixed effects."""
    p, clusters = inverse.slopes.shape
    answer = np.zeros(clusters + p)
    random, fixed = answer[:clusters], answer[clusters:]
    _add_product(random, inverse.clusters, vector)
    for i in range(p):
        fixed[i] = vector[clusters + i] - dot(inverse.slopes[i], vector)
    solve_cholesky(inverse.factor, fixed)
    for i in range(p):
        add_scaled(random, -fixed[i], inverse.slopes[i])
    return answer


@compiled
def cluster_variances(inverse: Inverse, restricted: bool) -> Floats:
    """The diagonal of (H⁻¹)_bb if `restricted`, and otherwise that of (H_bb)⁻¹."""
    variances = inverse.clusters.diagonal.copy()
    _add_squares(variances, inverse.clusters.root)
    if restricted:
        rows = inverse.slopes.copy()
        solve_lower(inverse.factor, rows)
        _add_squares(variances, rows)
    return variances


@compiled
def _add_product(target: Floats, inverse: ClusterInverse, vector: Floats) -> None:
    root = inverse.root
    for k in range(len(target)):
        target[k] += inverse.diagonal[k] * vector[k]
    for i in range(len(root)):
        add_scaled(target, dot(root[i], vector), root[i])


@compiled
def _add_squares(target: Floats, rows: Floats) -> None:
    for i in range(len(rows)):
        for k in range(len(target)):
            target[k] += rows[i, k] ** 2
