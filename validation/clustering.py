"""How often the intervals of the ICC and of the CV cover the truth, on simulated extracts.

python -m validation.clustering
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from ehrpower.arrays import Floats, Ints
from ehrpower.catalogue import FAMILIES
from ehrpower.planning.variation import variation_of

# Evenly spaced quantiles of the clusters, over which the truth is averaged.
QUANTILES = (np.arange(20_000) + 0.5) / 20_000
CUTS = np.array([-1.5, -0.5, 1.0, 2.5])


class Case(NamedTuple):
    kind: str
    level: float
    """The usual chance of an event in a record, or the usual count."""
    sd: float
    """Between clusters, on the link's scale."""
    clusters: int
    records: int
    """In the median cluster."""
    size_sd: float = 0.7
    """Of the log of the clusters' sizes."""
    is_gamma: bool = False
    """Whether the clusters' factors are gamma, and not log-normal."""


def _levels(case: Case, quantiles: Floats) -> Floats:
    if case.is_gamma and case.sd:
        return np.log(stats.gamma.ppf(quantiles, case.sd**-2) * case.sd**2)
    return case.sd * special.ndtri(quantiles)


def _above(levels: Floats) -> Floats:
    return special.expit(levels[:, np.newaxis] - CUTS)


def truth(case: Case) -> tuple[float, float]:
    """The ICC of a record's value, and the CV of the rate. Stays last 1, 2, ... or 9 days."""
    levels, days = _levels(case, QUANTILES), np.arange(1, 10)
    rate = case.level * np.exp(levels)
    if case.kind == "binary":
        rate = mean = special.expit(special.logit(case.level) + levels)
        within = mean * (1 - mean)
    elif case.kind == "survival":
        mean = (1 - np.exp(-np.outer(rate / 5, days))).mean(axis=1)
        within = mean * (1 - mean)
    elif case.kind == "count":  # Negative binomial, with a shape of 1.
        mean, within = rate, rate + rate**2 * (2 * (days**2).mean() / 25 - 1)
    elif case.kind == "continuous":  # Exponential about each cluster's mean.
        rate = mean = 5 + levels
        within = np.ones(1)
    else:
        rate = mean = _above(levels).sum(axis=1)
        within = _above(levels) @ (2 * np.arange(len(CUTS)) + 1) - mean**2
    return mean.var() / (mean.var() + within.mean()), rate.std() / rate.mean()


def extract(case: Case, random: np.random.Generator) -> tuple[Ints, Floats, Floats]:
    """Each record's cluster, value and time at risk."""
    sizes = np.ceil(case.records * random.lognormal(0, case.size_sd, case.clusters)).astype(int)
    cluster = np.repeat(np.arange(case.clusters), sizes)
    levels = _levels(case, random.random(case.clusters))[cluster]
    count, ones = len(cluster), np.ones(len(cluster))
    if case.kind == "binary":
        chance = special.expit(special.logit(case.level) + levels)
        return cluster, 1.0 * (random.random(count) < chance), ones
    if case.kind == "continuous":
        return cluster, 4 + levels + random.exponential(size=count), ones
    if case.kind == "ordinal":
        return cluster, 1.0 * np.searchsorted(CUTS, levels + random.logistic(size=count)), ones
    days, rate = 1.0 * random.integers(1, 10, count), case.level * np.exp(levels) / 5
    if case.kind == "count":
        return cluster, 1.0 * random.poisson(rate * days * random.exponential(size=count)), days
    wait = random.exponential(1 / rate)
    return cluster, 1.0 * (wait < days), np.minimum(wait, days)


def misses(case: Case, extracts: int, seed: int = 1) -> Floats:
    """For the ICC and for the CV: the shares of intervals that lie above and below the truth."""
    random, link = np.random.default_rng(seed), FAMILIES[case.kind].link
    true, found = truth(case), []
    while len(found) < extracts:
        cluster, y, days = extract(case, random)
        ones = np.ones(len(y))
        by_record, by_day = (variation_of(cluster, ones, y, own, link) for own in (ones, days))
        if by_record and by_day:
            intervals = by_record.icc_interval(), by_day.cv_interval()
            pairs = zip(intervals, true, strict=True)
            found.append([(own.low > value + 1e-12, own.high < value) for own, value in pairs])
    return np.mean(found, axis=0)


def cases() -> Iterator[tuple[str, list[Case]]]:
    kinds = {
        "binary, 30% with an event": ("binary", 0.3),
        "binary, 1%": ("binary", 0.01),
        "survival, 20%": ("survival", 0.2),
        "survival, 1%": ("survival", 0.01),
        "count, overdispersed": ("count", 0.5),
        "continuous, skewed": ("continuous", 1),
        "ordinal, 5 levels": ("ordinal", 1),
    }
    for name, kind in kinds.items():
        shapes = (0, False), (0.2, False), (0.5, False), (0.5, True)
        sizes = product(shapes, ((10, 300), (50, 100)))
        yield name, [Case(*kind, sd, *size, is_gamma=gamma) for (sd, gamma), size in sizes]


def main(extracts: int = 500) -> None:
    print("| outcome | ICC: mean (range) | CV: mean (range) |\n| --- | --- | --- |")
    for name, each in cases():
        covered = 100 * (1 - np.array([misses(own, extracts).sum(axis=1) for own in each]))
        cells = (f"{own.mean():.1f}% ({own.min():.1f} to {own.max():.1f})" for own in covered.T)
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
