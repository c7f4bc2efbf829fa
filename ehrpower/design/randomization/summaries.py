"""Puts clusters' summaries on one scale."""

import numpy as np

from ehrpower.arrays import Floats

# A summary that varies this little beside its size is constant: a mean's rounding leaves 1e-16.
CONSTANT = 1e-12


def z_scores(summaries: Floats) -> Floats:
    """(clusters, summaries), each with mean 0 and SD 1. A constant one is 0 throughout."""
    largest = np.abs(summaries).max(axis=0)
    scaled = summaries / np.where(largest > 0, largest, 1)
    spread = scaled.std(axis=0)
    scores: Floats = (scaled - scaled.mean(axis=0)) / np.where(spread > CONSTANT, spread, np.inf)
    return scores
