"""The inverse of H, the penalized information of a frailty model, without forming H itself.

H = A - U'U (see `Information`), plus the inverse of the random effects' covariance in its first
block. Vectors hold the K random effects b, then the p fixed effects. Given several periods, each
of the K "clusters" here is a cluster-period, whose effect includes its cluster's.
"""

from typing import NamedTuple

import numpy as np

from ehrpower.arrays import Floats
from ehrpower.models import linalg
from ehrpower.models.compiled import compiled
from ehrpower.models.fit import ALIASED
from ehrpower.models.linalg import add_scaled, dot

# None for a model without a cluster x period effect. Numba then leaves out the code for one, which
# saves a first run a third of its compiling.
Nested = bool | np.bool_ | None


class Prior(NamedTuple):
    """The effects' covariance: `own` times the identity, plus `shared` between any two of one
    cluster. With one period, `own` is the cluster variance and `shared` is zero."""

    own: float
    shared: float
    periods: int


class Information(NamedTuple):
    """The unpenalized information, A - U'U, where A's cluster block is diagonal."""

    diagonal: Floats  # (K,) A's cluster block
    cross: Floats  # (p, K) A's off-diagonal block
    fixed: Floats  # (p, p) the lower triangle of A's fixed block
    means: Floats  # (rank, K + p) U: scaled risk-set means, a row or two for each event time


class ClusterInverse(NamedTuple):
    """The inverse of H's cluster block, as diag(`diagonal`) + `root`' `root`, plus the outer
    product of each cluster's part of `blocks`. Only Woodbury's identity gives more than `root`."""

    diagonal: Floats  # (K,)
    blocks: Floats  # (periods, K / periods), or empty
    root: Floats  # (min(rank, K), K)
    log_determinant: float  # of the block times the effects' covariance


class Inverse(NamedTuple):
    """H⁻¹, by blocks."""

    clusters: ClusterInverse
    slopes: Floats  # (p, K) the off-diagonal block times the cluster block's inverse
    factor: Floats  # (p, p) `cholesky` of the Schur complement


@compiled
def precision_times(prior: Prior, vector: Floats, count: int) -> Floats:
    """The inverse of the covariance times the first `count` elements, and zeros for the rest."""
    answer, clusters = np.zeros(len(vector)), count // prior.periods
    if prior.periods == 1:
        add_scaled(answer[:count], 1 / prior.own, vector)
        return answer
    for k in range(clusters):
        mean = 0.0
        for s in range(k, count, clusters):
            mean += vector[s] / prior.periods
        for s in range(k, count, clusters):
            answer[s] = (vector[s] - mean) / prior.own
            answer[s] += mean / (prior.own + prior.periods * prior.shared)
    return answer


@compiled
def invert_clusters(information: Information, prior: Prior, nested: Nested) -> ClusterInverse:
    """The inverse of H's cluster block, and its log-determinant.

    It factors a matrix the size of the event times or of the clusters, whichever are fewer.
    """
    means, variance, is_nested = information.means, prior.own, prior.periods > 1
    rank, clusters = len(means), len(information.diagonal)
    size = min(rank, clusters)
    matrix, root = np.zeros((size, size)), np.zeros((size, clusters))
    diagonal, blocks = np.zeros(clusters), np.zeros((0, 0))
    log_determinant = 0.0
    if rank < clusters:  # Woodbury's identity
        width = clusters + clusters // prior.periods if is_nested else clusters
        scale, rows = np.empty(clusters), np.empty((rank, width))
        for k in range(clusters):  # On its own: see `compiled` on sums.
            log_determinant += np.log(1 + variance * information.diagonal[k])
        for k in range(clusters):
            diagonal[k] = variance / (1 + variance * information.diagonal[k])
            scale[k] = np.sqrt(diagonal[k])
        for t in range(rank):
            matrix[t, t] = 1.0
            for k in range(clusters):
                rows[t, k] = means[t, k] * scale[k]
                root[t, k] = means[t, k] * diagonal[k]
        if nested is not None and is_nested:
            blocks = np.empty((prior.periods, clusters // prior.periods))
            log_determinant += _share_by_woodbury(information, prior, blocks, rows, root)
    else:
        spread, rows = np.sqrt(variance), np.empty((clusters, rank))
        for k in range(clusters):
            matrix[k, k] = 1 + variance * information.diagonal[k]
            root[k, k] = spread
            for t in range(rank):
                rows[k, t] = means[t, k] * spread
        if nested is not None and is_nested:
            _share_directly(information, prior, matrix, rows, root)
    linalg.subtract_gram(matrix, rows)
    linalg.cholesky(matrix, np.zeros(size))
    linalg.solve_lower(matrix, root)
    for i in range(size):
        log_determinant -= 2 * np.log(matrix[i, i])
    return ClusterInverse(diagonal, blocks, root, log_determinant)


@compiled
def _share_by_woodbury(
    information: Information, prior: Prior, blocks: Floats, rows: Floats, root: Floats
) -> float:
    """Add the `shared` variance's terms to `blocks`, `rows` and `root`, and return its part of the
    log-determinant."""
    (periods, clusters), means = blocks.shape, information.means
    log_determinant = 0.0
    for k in range(clusters):
        inflation = 1.0
        for j in range(periods):
            size = information.diagonal[j * clusters + k]
            blocks[j, k] = 1 / (1 + prior.own * size)
            inflation += prior.shared * size * blocks[j, k]
        log_determinant += np.log(inflation)
        for j in range(periods):
            blocks[j, k] *= np.sqrt(prior.shared / inflation)
    for t in range(len(means)):
        _add_blocks(root[t], blocks, means[t], rows[t, periods * clusters :])
    return log_determinant


@compiled
def _share_directly(
    information: Information, prior: Prior, matrix: Floats, rows: Floats, root: Floats
) -> None:
    """Add the `shared` variance's terms to `matrix`, `rows` and `root`. It adds `extra` throughout
    each cluster's block of the covariance's square root."""
    sizes, (effects, rank) = information.diagonal, rows.shape
    clusters, spread = effects // prior.periods, np.sqrt(prior.own)
    extra = prior.shared / (np.sqrt(prior.own + prior.periods * prior.shared) + spread)
    for k in range(clusters):
        total, summed = 0.0, np.zeros(rank)
        for s in range(k, effects, clusters):
            total += sizes[s]
            add_scaled(summed, 1.0, rows[s])
        for s in range(k, effects, clusters):
            add_scaled(rows[s], extra / spread, summed)
            for other in range(k, effects, clusters):
                root[s, other] += extra
                matrix[s, other] += extra * (spread * (sizes[s] + sizes[other]) + extra * total)


@compiled
def invert(information: Information, prior: Prior, nested: Nested) -> Inverse:
    """H⁻¹. The fixed effects' information is the Schur complement, H_ββ - H_βb (H_bb)⁻¹ H_bβ."""
    means = information.means
    p, clusters = information.cross.shape
    inverse = invert_clusters(information, prior, nested)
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
    linalg.cholesky(schur, least_pivot)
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
    linalg.solve_cholesky(inverse.factor, fixed)
    for i in range(p):
        add_scaled(random, -fixed[i], inverse.slopes[i])
    return answer


@compiled
def cluster_variances(inverse: Inverse, restricted: bool) -> Floats:
    """The diagonal of (H⁻¹)_bb if `restricted`, and otherwise that of (H_bb)⁻¹. For one period."""
    variances = inverse.clusters.diagonal.copy()
    for rows in roots(inverse, restricted):
        for i in range(len(rows)):
            for k in range(len(variances)):
                variances[k] += rows[i, k] ** 2
    return variances


@compiled
def roots(inverse: Inverse, restricted: bool) -> tuple[Floats, Floats]:
    """The `root` of (H_bb)⁻¹ and, if `restricted`, the rows R with (H⁻¹)_bb = (H_bb)⁻¹ + R'R."""
    rows = inverse.slopes.copy() if restricted else np.zeros((0, inverse.slopes.shape[1]))
    linalg.solve_lower(inverse.factor, rows)
    return inverse.clusters.root, rows


@compiled
def _add_product(target: Floats, inverse: ClusterInverse, vector: Floats) -> None:
    """Add (H_bb)⁻¹ `vector` to `target`."""
    root = inverse.root
    for k in range(len(target)):
        target[k] += inverse.diagonal[k] * vector[k]
    for i in range(len(root)):
        add_scaled(target, dot(root[i], vector), root[i])
    if len(inverse.blocks):
        _add_blocks(target, inverse.blocks, vector, np.empty(inverse.blocks.shape[1]))


@compiled
def _add_blocks(target: Floats, blocks: Floats, vector: Floats, dots: Floats) -> None:
    """Add the blocks' outer products times `vector`, and leave in `dots` its product with each."""
    periods, clusters = blocks.shape
    for k in range(clusters):
        dots[k] = 0.0
    for j in range(periods):
        part = vector[j * clusters :]
        for k in range(clusters):
            dots[k] += blocks[j, k] * part[k]
    for j in range(periods):
        part = target[j * clusters :]
        for k in range(clusters):
            part[k] += blocks[j, k] * dots[k]
