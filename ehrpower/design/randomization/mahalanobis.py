"""`mahalanobis`: sets of least total weighted Mahalanobis distance, then chance within each."""

from functools import lru_cache

import numpy as np

from ehrpower.arrays import Floats, Ints
from ehrpower.design.allocation import Allocation, Known, Randomization, Scheme
from ehrpower.design.randomization.chance import seeds_of, uniforms_from
from ehrpower.design.randomization.matching import best_pairs, close_sets
from ehrpower.design.randomization.sets import MORE_THAN_SETS, least_p_of_matched, within_sets
from ehrpower.design.randomization.summaries import z_scores

# The time grows with the cube of the clusters, and here is some 20 seconds for one replicate.
MAX_CLUSTERS = 1000
# Up to this share of the largest distance is added to each at random. It is far above rounding
# and far below any real difference, so it breaks the ties and nothing else.
JITTER = 1e-9
# A direction with less of the summaries' variance is one in which they are collinear. Rates are in
# single precision, whose rounding leaves about 1e-14.
COLLINEAR = 1e-10


def _allocate(known: Known) -> Allocation:
    (summaries, weights), shares = known.summaries(), known.scheme.shares
    deals, ties = known.uniforms(1)[0, :, :2].T
    if sum(shares) == 2 and len(summaries) > 1 and (summaries == summaries[0]).all():
        pairs = _only_best_pairs(_distances(summaries[0], weights).tobytes(), summaries.shape[1])
        if pairs is not None:
            return within_sets(np.tile(pairs, (len(summaries), 1)), shares, deals)
    sets = [
        _match(_distances(own, weights), sum(shares), seed)
        for own, seed in zip(summaries, seeds_of(ties), strict=True)
    ]
    return within_sets(np.array(sets), shares, deals)


def _distances(summaries: Floats, weights: Floats) -> Floats:
    """The root of d'W R⁻¹ W d, for differences d in z-scores, over the largest such root."""
    from scipy.spatial.distance import pdist, squareform

    scores = z_scores(summaries)
    variances, directions = np.linalg.eigh(scores.T @ scores / len(scores))
    kept = variances > COLLINEAR
    whitened = (scores * weights / weights.max()) @ (directions[:, kept] / np.sqrt(variances[kept]))
    distances: Floats = squareform(pdist(whitened))
    return distances / (distances.max() or 1.0)


def _match(distances: Floats, size: int, seed: int) -> Ints:
    noise = np.triu(uniforms_from(seed, distances.size).reshape(distances.shape), 1)
    jittered = distances + JITTER * (noise + noise.T)
    return best_pairs(jittered) if size == 2 else close_sets(jittered, size)


@lru_cache(maxsize=2)
def _only_best_pairs(packed: bytes, clusters: int) -> Ints | None:
    """The best pairs, if they stay so under the worst jitter, and so are every replicate's."""
    distances = np.frombuffer(packed).reshape(clusters, clusters)
    pairs = best_pairs(distances)
    handicapped = best_pairs(distances + 2 * JITTER * (pairs[:, np.newaxis] == pairs))
    return pairs if np.array_equal(pairs, handicapped) else None


def _problems(scheme: Scheme) -> list[str]:
    if scheme.clusters <= MAX_CLUSTERS:
        return []
    return [
        f"--randomization mahalanobis compares every two clusters, so it takes up to "
        f"{MAX_CLUSTERS:,}, and the trial has {scheme.clusters:,}. Lower --clusters, or use "
        "--randomization constrained or matched-pairs."
    ]


MAHALANOBIS = Randomization(_allocate, _problems, least_p_of_matched, MORE_THAN_SETS)
