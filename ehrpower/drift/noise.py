"""The sampling noise in each cluster's bins, from how the records within a bin differ.

Drift moves all of a cluster-bin's records alike, so none of it is in these differences. Strata
are pooled, which makes chance variation in their mix a part of the noise.
"""

from typing import NamedTuple

import numpy as np

from ehrpower.arrays import Floats, Ints
from ehrpower.drift.records import Records, ratio
from ehrpower.extract.patient_cells import PatientCells
from ehrpower.outcomes.family import Family

# The usual dispersion counts for this many records, or events, in each cluster's own.
PRIOR_WEIGHT = 4
# With fewer degrees of freedom than this for each cluster-bin, the noise is not measured.
LEAST_FREEDOM = 0.5


class Noise(NamedTuple):
    dispersion: Floats
    """By cluster: the variance of a total over the Poisson or binomial one, or over its records."""
    doubt: float
    """Cluster-bins for each degree of freedom that the dispersion rests on."""


def noise_of(
    own: Records, place: Ints, slopes: Floats, family: Family, patients: PatientCells | None
) -> Noise | None:
    """`place` is each cell's index in the flattened `slopes`, which are (clusters, bins) and hold
    one record's variance at a dispersion of 1, unless events say what that is. None if the
    cluster-bins have too few records each."""

    def sums(values: Floats) -> Floats:
        return np.bincount(place, own.records * values, slopes.size).astype(float)

    def pooled(top: Floats, bottom: Floats) -> Floats:
        return ratio(sums(top), sums(bottom))[place]

    with np.errstate(invalid="ignore"):  # A bin's records may all be expected to have the event.
        fitted = family.link.matched(own.expected, own.y, own.size, pooled)
    residuals = np.nan_to_num(own.y - own.size * fitted)
    counts, totals, squares = sums(np.ones(len(place))), sums(own.y), sums(residuals**2)
    weights = own.size * (own.expected if family.has_events and not family.is_indicator else 1)
    shares = ratio(weights, sums(weights)[place])
    apart, units = 1 - sums(shares**2), counts

    # What the squares would come to at a dispersion of 1.
    if family.is_timed:
        usual = squares / max(own.untied, 1e-3)
    elif family.is_indicator:
        usual = totals * (1 - ratio(totals, counts))
    else:
        usual = apart * (totals if family.has_events else counts * slopes.ravel())
    if patients:
        owner, cell, copies = (column.to_numpy() for column in patients.records)
        home = np.zeros(len(patients.table), int)
        home[owner] = place[cell]
        is_kept = np.bincount(owner, own.records[cell], len(home)) > 0
        many = patients.table["patients"].to_numpy() * is_kept

        def by_patient(values: Floats) -> Floats:
            together = np.bincount(owner, copies * values[cell], len(home))
            return np.bincount(home, many * together**2, slopes.size).astype(float)

        squares, units = by_patient(residuals), np.bincount(home, many, slopes.size).astype(float)
        usual = usual * ratio(1 - by_patient(shares), apart)

    freedom = np.maximum(units - 1, 0)
    squares, usual, freedom = (
        np.where(units > 1, values, 0).reshape(slopes.shape).sum(1)
        for values in (squares, usual, freedom)
    )
    bins = np.count_nonzero(counts)
    if family.is_indicator:
        if not squares.sum() > 0 < usual.sum():
            return Noise(np.ones(len(slopes)), 0.0)
        if not patients:  # Nothing is left to chance but what the covariates explain.
            return Noise(np.full(len(slopes), squares.sum() / usual.sum()), 0.0)
    elif freedom.sum() < LEAST_FREEDOM * bins:
        return None
    evidence = np.minimum(freedom, usual) if family.has_events else freedom
    doubt = 0.0 if family.is_indicator else bins / freedom.sum()
    return Noise(_moderated(squares, usual, evidence, freedom), doubt)


def _moderated(squares: Floats, usual: Floats, evidence: Floats, freedom: Floats) -> Floats:
    """Each cluster's own dispersion, drawn only a little towards the others'. An outlying record
    then raises the noise of the cluster whose bin it moves."""
    weight = evidence / (evidence + PRIOR_WEIGHT)
    pooled = squares.sum() / usual.sum() if usual.sum() > 0 else 1.0
    dispersion = weight * ratio(squares, usual) + (1 - weight) * pooled
    # A cluster whose noise came out too low would both show drift and weigh more.
    return np.asarray(dispersion * (1 + 4 * ratio(weight**2, freedom)))
