"""An ordinal outcome: each copy keeps its quantile, while the cuts between the levels move."""

from collections import Counter, defaultdict


def normalized(masses):
    return {y: masses[y] / sum(masses.values()) for y in sorted(masses) if masses[y] > 0}


def spans(shares, factor):
    """Each level's quantiles, once every odds of a higher level is multiplied by `factor`."""
    found, low = {}, 0
    for level in shares:
        below = sum(share for y, share in shares.items() if y <= level)
        above = sum(share for y, share in shares.items() if y > level)
        high = below / (below + factor * above)
        found[level], low = (low, high), high
    return found


def scores(cells, ys):
    """The score for a log odds ratio in the proportional-odds model, over its information."""
    masses = Counter()
    for cell, y in zip(cells, ys, strict=True):
        masses[y] += cell["records"]
    shares = normalized(masses)
    information = (1 - sum(share**3 for share in shares.values())) / 3
    return [(sum(spans(shares, 1)[y]) - 1) / information for y in ys]


class Levels:
    """The shares of the levels in each cluster, and in each (cluster, band) by a model with a term
    for the cluster and one for the band at each level."""

    def __init__(self, cells, ys, bands):
        seen, sizes = [defaultdict(Counter), defaultdict(Counter)], Counter()
        for cell, y, band in zip(cells, ys, bands, strict=True):
            sizes[cell["cluster"], band] += cell["planned"]
            for side, group in enumerate((cell["cluster"], band)):
                seen[side][group][y] += cell["planned"]
        self.of_cluster = {cluster: normalized(own) for cluster, own in seen[0].items()}
        self.of_band = {key: self.of_cluster[key[0]] for key in sizes}
        for side in [1, 0] * (100 if any(bands) else 0):
            fitted = defaultdict(Counter)
            for key, shares in self.of_band.items():
                fitted[key[side]].update({y: own * sizes[key] for y, own in shares.items()})
            for key, shares in self.of_band.items():
                top, bottom = seen[side][key[side]], fitted[key[side]]
                self.of_band[key] = normalized(
                    {y: p * top[y] / bottom[y] for y, p in shares.items()}
                )

    @staticmethod
    def rule(shares, y, before, after):
        """The chance that a cut passes a copy, and then its new (y, exposure) given a uniform."""
        old, new = spans(shares, before), spans(shares, after)
        if y not in old or before == after:
            return 0, None
        (low, high), rises = old[y], after > before
        edge, cut = (high, max(new[y][1], low)) if rises else (low, min(new[y][0], high))

        def level(u):
            quantile = edge + u * (cut - edge)
            return next(own for own, (_, top) in new.items() if quantile < top), 1

        return abs(cut - edge) / (high - low) if high > low else 0, level
