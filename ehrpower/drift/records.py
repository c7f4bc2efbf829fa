"""An outcome's records in the form that drift is measured from, with what their covariates would
lead one to expect of them."""

from typing import NamedTuple

import numpy as np

from ehrpower.arrays import Floats, Ints
from ehrpower.extract.cells import Cells
from ehrpower.outcomes.case_mix import expected_rates
from ehrpower.outcomes.family import Family

# Merging an ordinal outcome's levels keeps its odds ratios, and this many keep 98% of what it says.
MOST_LEVELS = 8


class Records(NamedTuple):
    """Arrays are by cell."""

    cluster: Ints
    bin: Ints
    records: Floats
    """0 for a cell that is left out."""
    y: Floats
    """For odds, a score from 0 to 1. For a mean, the difference from the extract's."""
    size: Floats
    """1, the exposure, or the events expected under the pooled hazard."""
    expected: Floats
    """Of `y` over `size`, from the covariates alone."""
    untied: float
    """The variance of a number of timed events over a Poisson one, which ties bring below 1."""


def records_of(cells: Cells, bin_of: Ints, outcome: int, family: Family) -> Records | None:
    """None if no record is left, or if none differs from another."""
    cluster, stratum, profile, counts = (
        column.to_numpy() for column in cells.table["cluster", "stratum", "profile", "records"]
    )
    values = cells.outcomes.filter(outcome=outcome)
    y, size = (values[key].to_numpy().astype(float) for key in ("y", "exposure"))
    bins, untied = np.asarray(bin_of)[stratum], 1.0
    records = np.where(bins >= 0, counts, 0).astype(float)
    if not (kept := y[records > 0]).size:
        return None
    y = np.where(records > 0, y, kept[0])
    if family.regression.is_of_odds or family.link.is_additive:
        if not np.ptp(kept):
            return None
        y = _scores(y, records) if family.regression.is_of_odds else y - kept[0]
    elif not kept.any():
        return None
    if family.is_timed:
        size, untied = _pooled_hazard(size, y, records)
    expected = expected_rates(cells.covariates, profile, records * y, records * size, family.link)
    return Records(cluster, bins, records, y, size, expected, untied)


def _scores(y: Floats, records: Floats) -> Floats:
    """Mid-ranks, which are the proportional-odds model's own scores."""

    def mid_ranks(values: Floats) -> Floats:
        level = np.unique(values, return_inverse=True)[1]
        shares = np.bincount(level, records) / records.sum()
        return np.asarray((np.cumsum(shares) - shares / 2)[level])

    ranks = mid_ranks(y)
    if len(np.unique(ranks)) > MOST_LEVELS:
        ranks = mid_ranks(np.floor(ranks * MOST_LEVELS))
    return np.asarray((ranks - ranks.min()) / np.ptp(ranks))


def _pooled_hazard(time: Floats, event: Floats, records: Floats) -> tuple[Floats, float]:
    """Each cell's Nelson-Aalen cumulative hazard, and the share of variance that ties leave."""
    step = np.unique(time, return_inverse=True)[1]
    events = np.bincount(step, records * event)
    at_risk = np.maximum(np.cumsum(np.bincount(step, records)[::-1])[::-1], 1)
    untied = np.average((at_risk - events) / np.maximum(at_risk - 1, 1), weights=events)
    return np.cumsum(events / at_risk)[step], float(untied)


def ratio(top: Floats, bottom: Floats) -> Floats:
    """0 where there is nothing to divide by."""
    return np.asarray(np.divide(top, bottom, out=np.zeros(np.shape(top)), where=bottom > 0))
