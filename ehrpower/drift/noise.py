"""The sampling noise in each cluster's bins, from how the records within a bin differ.

Drift moves all of a cluster-bin's records alike, so none of it is in these differences. Where
strata are pooled, chance variation in their mix is a part of the noise.
"""

from typing import NamedTuple

import numpy as np

from ehrpower.arrays import Floats
from ehrpower.drift.cumulants import Cumulant, Odds, Rate
from ehrpower.drift.expectation import Expectation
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
    is_least: bool
    """Whether the bins have too few records to show it, so that this is only a lower bound."""


def noise_of(
    own: Records,
    expected: Expectation,
    slopes: Floats,
    family: Family,
    patients: PatientCells | None,
) -> Noise:
    """`slopes` are (clusters, bins), and hold one record's variance at a dispersion of 1, unless
    events say what that is."""

    def pooled(top: Floats, bottom: Floats) -> Floats:
        return ratio(own.sums(top), own.sums(bottom)).ravel()[own.place]

    with np.errstate(invalid="ignore"):  # A bin's records may all be expected to have the event.
        fitted = family.link.matched(expected.mean, own.y, expected.size, pooled)
    residuals = np.nan_to_num(own.y - expected.size * fitted)
    counts, totals, squares = own.sums(1), own.sums(own.y), own.sums(residuals**2)
    weights = expected.size * (expected.mean if isinstance(expected.cumulant, Rate) else 1)
    shares = ratio(weights, own.sums(weights).ravel()[own.place])
    apart, units = 1 - own.sums(shares**2), counts

    # What the squares would come to at a dispersion of 1.
    if family.is_timed:
        usual = squares / max(expected.untied, 1e-3)
    elif family.is_indicator:
        usual = totals * (1 - ratio(totals, counts))
    else:
        usual = apart * (totals if family.has_events else counts * slopes)
    if patients:
        units, squares, together = _by_patient(own, patients, residuals, shares)
        usual = usual * ratio(1 - together, apart)

    squares, usual, freedom = (
        np.where(units > 1, values, 0).sum(1) for values in (squares, usual, units - 1)
    )
    if not family.is_timed:  # Each stratum's fitted effect has taken up some of the squares.
        strata = np.unique(own.stratum[own.records > 0])
        fits = np.maximum(np.bincount(own.cluster_of[strata], minlength=own.clusters) - 1, 0)
        left = np.maximum(freedom - fits, 0)
        usual, freedom = usual * ratio(left, freedom), left
    bins = np.count_nonzero(counts)
    is_least = bool(freedom.sum() < LEAST_FREEDOM * bins)
    if family.is_indicator and (is_least or not patients):
        # Nothing is left to chance but ties, and what the covariates explain.
        dispersion = squares.sum() / usual.sum() if squares.sum() > 0 < usual.sum() else 1.0
        return Noise(np.full(own.clusters, dispersion), 0.0, is_least)
    if is_least:
        return Noise(np.full(own.clusters, _least(expected.cumulant)), 0.0, True)
    evidence = np.minimum(freedom, usual) if family.has_events else freedom
    doubt = 0.0 if family.is_indicator else bins / freedom.sum()
    return Noise(_moderated(squares, usual, evidence, freedom), doubt, False)


def _by_patient(
    own: Records, patients: PatientCells, residuals: Floats, shares: Floats
) -> tuple[Floats, Floats, Floats]:
    """Each cluster-bin's patients, and the sums of squares of their totals of these two."""
    owner, cell, copies = (column.to_numpy() for column in patients.records)
    home = np.zeros(len(patients.table), int)
    home[owner] = own.place[cell]
    is_kept = np.bincount(owner, own.records[cell], len(home)) > 0
    many = patients.table["patients"].to_numpy() * is_kept

    def sums(values: Floats) -> Floats:
        return np.bincount(home, values, np.prod(own.shape)).astype(float).reshape(own.shape)

    def squares(values: Floats) -> Floats:
        return sums(many * np.bincount(owner, copies * values[cell], len(home)) ** 2)

    return sums(many), squares(residuals), squares(shares)


def _least(cumulant: Cumulant | None) -> float:
    """The dispersion that lone records must have: none for a mean, and Poisson for a count."""
    if not isinstance(cumulant, Odds):
        return float(cumulant is not None)
    passed, rises = cumulant.chances(np.zeros(())), cumulant.rises
    covariance = np.minimum.outer(passed, passed) - np.outer(passed, passed)
    return float(rises @ covariance @ rises / (np.diag(covariance) @ rises))


def _moderated(squares: Floats, usual: Floats, evidence: Floats, freedom: Floats) -> Floats:
    """Each cluster's own dispersion, drawn only a little towards the others'. An outlying record
    then raises the noise of the cluster whose bin it moves."""
    weight = evidence / (evidence + PRIOR_WEIGHT)
    pooled = squares.sum() / usual.sum() if usual.sum() > 0 else 1.0
    dispersion = weight * ratio(squares, usual) + (1 - weight) * pooled
    # A cluster whose noise came out too low would both show drift and weigh more.
    return np.asarray(dispersion * (1 + 4 * ratio(weight**2, freedom)))
