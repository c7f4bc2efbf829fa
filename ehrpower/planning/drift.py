"""Measures an extract's own drift, between its two halves."""

from math import isinf

import numpy as np
import polars as pl

from ehrpower.engine.running import Runner
from ehrpower.extract.halves import Halves
from ehrpower.planning.placebo import placebo_rates, placebo_trial
from ehrpower.planning.progress import Progress
from ehrpower.report.warnings import drift_warning
from ehrpower.resampling.sampler import Sampler
from ehrpower.resampling.spread import spread_of
from ehrpower.results.records import Drift, StoredRun


def find_drift(halves: Halves, progress: Progress) -> Drift:
    """With no placebo trial yet."""
    progress("Measuring drift", 0, 1)
    _, trial = placebo_trial(halves)
    injector, half_of = Sampler(trial).injector, np.array(halves.half_of)
    rows = []
    for number, outcome in enumerate(trial.outcomes):
        cells = injector.sizes(number)
        half = half_of[cells["stratum"].to_numpy()]
        sd, low, high = period_sd(cells, half, str(outcome.type))
        rows.append((outcome.name, sd, low, None if isinf(high) else high))
    schema = {"outcome": pl.String} | dict.fromkeys(("period_sd", "low", "high"), pl.Float64)
    found = pl.DataFrame(rows, schema, orient="row").with_columns(
        second_half_from=pl.lit(halves.second_from),
        first_half_records=halves.records[0],
        second_half_records=halves.records[1],
    )
    return _advised(halves, found, None)


def stored_drift(halves: Halves, run: StoredRun) -> Drift:
    placebo = run.placebo.drop("run_id", "check_id")
    return _advised(halves, run.drift, placebo if len(placebo) else None)


def with_placebo(
    drift: Drift,
    halves: Halves,
    replicates: int,
    runner: Runner,
    progress: Progress,
    always: bool = False,
) -> Drift:
    """The placebo trial is run, or extended, if there is drift or `always`."""
    if not (always or (drift.found["low"] > 0).any()):
        return drift
    placebo = placebo_rates(halves, replicates, drift.placebo, runner, progress)
    return _advised(halves, drift.found, placebo)


def _advised(halves: Halves, found: pl.DataFrame, placebo: pl.DataFrame | None) -> Drift:
    drifting = found.filter(pl.col("low") > 0).to_dicts()
    warnings = [drift_warning(halves.extract.study, row, placebo) for row in drifting]
    return Drift(found, placebo, halves.warnings + list(filter(None, warnings)))


def period_sd(cells: pl.DataFrame, half: np.ndarray, outcome_type: str) -> tuple[float, ...]:
    """With its interval. `cells` are the rows of sql/moving/sizes.sql."""
    from ehrpower.models.drift import binary_drift, continuous_drift, rate_drift

    cluster, records, y, size = (
        cells[key].to_numpy() for key in ("cluster", "records", "y", "size")
    )
    key = 2 * cluster + half

    def sums(values: np.ndarray) -> np.ndarray:
        return np.bincount(key, records * values, 2 * (cluster.max() + 1)).reshape(-1, 2)

    if outcome_type == "continuous":
        centred = y - np.average(y, weights=records)
        return continuous_drift(sums(size), sums(centred), sums(centred**2))
    if outcome_type == "binary":
        return binary_drift(sums(y), sums(size))
    # Counts that vary more than Poisson ones would pass for drift.
    by_half = cells.with_columns(cluster=key, stratum=key)
    dispersion = max(spread_of(by_half, outcome_type).dispersion, 1.0)
    return rate_drift(sums(y) / dispersion, sums(size) / dispersion)
