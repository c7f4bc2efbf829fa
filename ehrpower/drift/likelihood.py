"""The restricted likelihood of the drift, from normal readings of each cluster-bin's level.

A point is a row of (white variance, slow variance, variance of the clusters' own levels,
correlation). A Kalman filter runs through the bins, for many points and all clusters at once.
Its state is a cluster's own level and its slow drift. With innovations e of variance F,

    deviance = sum over cluster-bins of (log F + e^2 / F) + sum over bins of log(sum of 1 / F).

The last term is what restricted maximum likelihood pays for the bins' common effects. It is
exact if the clusters are equally noisy, and otherwise close.
"""

from typing import NamedTuple

import numpy as np

from ehrpower.arrays import Floats

WHITE, SLOW, LEVEL, CORRELATION = range(4)
# Points times clusters that are filtered together, so as to stay in the processor's cache.
AT_ONCE = 6000
RELATIVE_STEP = 1e-6


class Slopes(NamedTuple):
    """Near a point, the deviance is `deviance + gradient @ step + step @ information @ step`."""

    deviance: Floats
    gradient: Floats
    information: Floats


class Readings(NamedTuple):
    """Arrays are (clusters, bins)."""

    times: Floats
    values: Floats
    """Less the bins' common effects."""
    precisions: Floats
    """0 where a cluster lacks a bin."""

    @property
    def noise(self) -> float:
        """A typical reading's variance."""
        return float(1 / self.precisions[self.precisions > 0].mean())

    def slopes(self, points: Floats) -> Slopes:
        """In the three variances."""
        most = max(AT_ONCE // (4 * len(self.values)), 1)
        parts = [self._slopes(points[n : n + most], 3)[0] for n in range(0, len(points), most)]
        return Slopes(*(np.concatenate(own) for own in zip(*parts, strict=True)))

    def by_cluster(self, point: Floats) -> tuple[Floats, Floats]:
        """Each cluster's part of the gradient, (4, clusters), and the whole information."""
        slopes, gradients = self._slopes(point[np.newaxis], 4)
        return gradients[0], slopes.information[0]

    def _slopes(self, points: Floats, count: int) -> tuple[Slopes, Floats]:
        steps = points + self.noise + points[:, [WHITE]] + points[:, [SLOW]]
        steps[:, CORRELATION] = 1
        steps = RELATIVE_STEP * steps[:, :count]
        moved = np.repeat(points[np.newaxis], count + 1, axis=0)
        for n in range(count):
            moved[n + 1, :, n] += steps[:, n]
        errors, variances = (
            own.reshape(len(self.times), count + 1, len(points), -1).transpose(2, 1, 0, 3)
            for own in self._filter(moved.reshape(-1, 4))
        )
        is_seen = self.precisions.T > 0
        error, variance = errors[:, :1], variances[:, :1]
        weight = is_seen / variance
        in_bin, root = weight.sum(3, keepdims=True), np.sqrt(weight)
        standard = error * root
        squares = standard**2
        deviance = (np.log(variance) * is_seen + squares).sum((1, 2, 3))
        deviance += np.log(in_bin).sum((1, 2, 3))

        of_variance = (variances[:, 1:] - variance) * weight
        of_error = (errors[:, 1:] - error) * root
        gradients = np.einsum("pitk,ptk->pik", of_variance, (1 - squares - weight / in_bin)[:, 0])
        gradients += 2 * np.einsum("pitk,ptk->pik", of_error, standard[:, 0])
        gradients /= steps[..., np.newaxis]
        # Between the observed and the expected information, with which steps seldom overshoot.
        of_variance *= np.sqrt(0.45 * squares + 0.05)
        flat = (own.reshape(len(points), count, -1) for own in (of_variance, of_error))
        information = sum(own @ own.transpose(0, 2, 1) for own in flat)
        information = information / (steps[:, np.newaxis] * steps[..., np.newaxis])
        return Slopes(deviance, gradients.sum(2), information), gradients

    def _filter(self, points: Floats) -> tuple[Floats, Floats]:
        """The innovations and their variances, each (bins, points, clusters)."""
        white, slow, level, correlation = points.T[..., np.newaxis]
        shape = len(points), len(self.values)
        errors, variances = np.empty((2, len(self.times), *shape))
        own, lasting, both = np.zeros((3, *shape))
        of_own, of_lasting = level + both, slow + both
        is_seen = np.ascontiguousarray(self.precisions.T > 0, float)
        noise = np.ascontiguousarray(1 / np.where(self.precisions > 0, self.precisions, 1).T)
        kept = correlation ** np.diff(self.times, append=self.times[-1])[:, np.newaxis, np.newaxis]
        renewed = slow * (1 - kept**2)
        for n, values in enumerate(np.ascontiguousarray(self.values.T)):
            with_own, with_lasting = of_own + both, of_lasting + both
            variance = np.add(with_own + with_lasting, white + noise[n], out=variances[n])
            error = np.subtract(values - own, lasting, out=errors[n])
            weight = is_seen[n] / variance
            own_gain, lasting_gain = with_own * weight, with_lasting * weight
            own += own_gain * error
            lasting += lasting_gain * error
            lasting *= kept[n]
            of_own -= own_gain * with_own
            both -= own_gain * with_lasting
            both *= kept[n]
            of_lasting -= lasting_gain * with_lasting
            of_lasting *= kept[n] ** 2
            of_lasting += renewed[n]
        return errors, variances
