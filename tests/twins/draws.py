"""Random numbers and counts, as docs/explanation/sampler.md defines them."""

from bisect import bisect_right

from scipy.special import bdtr, pdtr


def splitmix(stream, unit):
    z = (stream + unit * 0x9E3779B97F4A7C15) % 2**64
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
    return z ^ z >> 31


def uniform(stream, *path):
    for unit in path:
        stream = splitmix(stream, unit)
    return (stream >> 11) / 2**53


def pair(major, minor):
    return major * 2**32 + minor


def digits(number):
    """1,100 is 12 + 64 + 1,024, in places 0, 1 and 2."""
    parts = [(place, number // 32**place % 32 * 32**place) for place in range(7)]
    return [(place, part) for place, part in parts if part]


def binomial(trials, chance, u, least=0):
    return _quantile(lambda k: bdtr(k, trials, chance), trials, u, least)


def poisson(mean, u, least=0):
    return _quantile(lambda k: pdtr(k, mean), int(2 * mean) + 50, u, least)


def _quantile(cdf, most, u, least):
    """The count at `u`, given that it is at least `least`, which is 0 or 1."""
    below = cdf(0) if least else 0
    return bisect_right(range(most), below + u * (1 - below), lo=least, key=cdf)
