"""Searches the three variances, none of which may be negative, at many correlations at once.

At a fixed correlation the deviance is close to quadratic. Each step solves the quadratic's problem
exactly, by trying every choice of the variances that are 0.
"""

from collections.abc import Callable
from itertools import product

import numpy as np

from ehrpower.arrays import Floats
from ehrpower.drift.likelihood import CORRELATION, Readings, Slopes

Aim = Callable[[Floats], tuple[Floats, Floats]]
"""For points: a quantity, and its gradient in the three variances."""

ANY = np.array(list(product((0.0, 1.0), repeat=3)))
"""Each row has a 1 for the variances that are free, and the others are 0."""
# White drift and slow drift with no correlation are the same, so the information can be singular.
RIDGE = 1e-7
STEPS = 40
# Where the data set no bound, a search stops here. Levels are log rates, log odds or standardized.
GREATEST_VARIANCE = 1e3
# In deviance, of which an interval takes 3.84.
SETTLED, SLACK = 1e-5, 0.01


def lowest(
    readings: Readings, starts: Floats, faces: Floats = ANY, steps: int = STEPS
) -> tuple[Floats, Floats]:
    """The best point at each start's correlation, and its deviance."""
    best, trial = starts.copy(), starts.copy()
    deviances, going = np.full(len(starts), np.inf), np.arange(len(starts))
    for _ in range(steps):
        slopes = readings.slopes(trial[going])
        is_better = slopes.deviance <= deviances[going]
        better, worse = going[is_better], going[~is_better]
        best[better], deviances[better] = trial[better], slopes.deviance[is_better]
        variances, promised = _bottom(*_on_faces(trial[going], slopes, faces)[:2])
        trial[better, :CORRELATION] = np.minimum(variances[is_better], GREATEST_VARIANCE)
        trial[worse] = (trial[worse] + 2 * best[worse]) / 3
        gain = np.abs(np.where(is_better, promised, slopes.deviance) - deviances[going])
        if not len(going := going[gain > SETTLED]):
            break
    return best, deviances


def furthest(readings: Readings, starts: Floats, aim: Aim, limit: float) -> Floats:
    """The point at which the aim is greatest, among those with a deviance within the limit and
    the correlation of a start. The first start must be within it."""
    points, going = starts.copy(), np.arange(len(starts))
    best, greatest = starts[0], aim(starts[:1])[0][0]
    for step in range(STEPS):
        here = points[going]
        slopes, (values, directions) = readings.slopes(here), aim(here)
        reached = np.where(slopes.deviance <= limit + SLACK, values, -np.inf)
        if reached.max() > greatest:
            best, greatest = here[reached.argmax()], reached.max()

        centres, floors, inverses = _on_faces(here, slopes, ANY)
        along = np.einsum("pfij,pj->pfi", inverses, directions)
        width = np.einsum("pfi,pi->pf", along, directions)
        reach = np.sqrt(np.maximum(limit - floors, 0) / np.where(width > 0, width, np.inf))
        ends = centres + reach[..., np.newaxis] * along
        is_allowed = (floors <= limit) & (ends >= 0).all(2)
        gains = np.where(is_allowed, np.einsum("pfi,pi->pf", ends, directions), -np.inf)
        is_open = is_allowed.any(1)
        ends = ends[np.arange(len(here)), gains.argmax(1)]
        ends = np.where(is_open[:, np.newaxis], ends, _bottom(centres, floors)[0])

        move = np.minimum(ends, GREATEST_VARIANCE) - here[:, :CORRELATION]
        points[going, :CORRELATION] += move * (1 if step < 5 else 0.6)  # Less, if it goes round.
        length = np.einsum("pi,pij,pj->p", move, slopes.information, move)
        is_going = (length > SLACK / 10) | (is_open & (slopes.deviance > limit + SLACK))
        # A correlation that has nearly settled short of the best is not worth finishing.
        hoped = aim(points[going])[0]
        is_going &= (length > 0.3) | (hoped + 2 * np.abs(hoped - values) > greatest)
        if not len(going := going[is_going]):
            break
    return np.asarray(best)


def _on_faces(points: Floats, slopes: Slopes, faces: Floats) -> tuple[Floats, Floats, Floats]:
    """For each point and face: where the quadratic is least, its value there, and the inverse of
    its information in the free variances."""
    here, eye = points[:, :CORRELATION], np.eye(3)
    information = slopes.information * (1 + RIDGE * eye) + 1e-100 * eye
    free = faces[:, np.newaxis] * faces[..., np.newaxis]
    inverses = np.linalg.inv(information[:, np.newaxis] * free + eye * (1 - free)) * free
    dropped = -here[:, np.newaxis] * (1 - faces)
    pull = slopes.gradient[:, np.newaxis] / 2 + dropped @ information
    steps = dropped - np.einsum("pfij,pfj->pfi", inverses, pull)
    rise = ((slopes.gradient[:, np.newaxis] + steps @ information) * steps).sum(2)
    return here[:, np.newaxis] + steps, slopes.deviance[:, np.newaxis] + rise, inverses


def _bottom(centres: Floats, floors: Floats) -> tuple[Floats, Floats]:
    floors = np.where((centres >= 0).all(2), floors, np.inf)
    return centres[np.arange(len(centres)), floors.argmin(1)], floors.min(1)
