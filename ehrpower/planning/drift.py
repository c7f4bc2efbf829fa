"""Measures an extract's own drift, between its two halves."""

from math import isinf

import numpy as np
import polars as pl

from ehrpower.engine.running import Runner
from ehrpower.extract.halves import Halves
from ehrpower.outcomes.family import Family, family_of
from ehrpower.planning.placebo import placebo_rates, placebo_trial
from ehrpower.planning.progress import Progress
from ehrpower.report.warnings import drift_warning
from ehrpower.resampling.sampler import Sampler
from ehrpower.resampling.true_rates import spread_of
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
        sd, low, high = period_sd(cells, half, family_of(outcome))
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


def period_sd(cells: pl.DataFrame, half: np.ndarray, family: Family) -> tuple[float, ...]:
    """With its interval. `cells` are the rows of sql/moving/sizes.sql."""
    cluster, records, y, size = (
        cells[key].to_numpy() for key in ("cluster", "records", "y", "size")
    )
    key = 2 * cluster + half

    def sums(values: np.ndarray) -> np.ndarray:
        return np.bincount(key, records * values, 2 * (cluster.max() + 1)).reshape(-1, 2)

    if family.link.is_additive:  # Squares about the mean lose no precision.
        y = y - np.average(y, weights=records)
    dispersion = spread_of(cells.with_columns(cluster=key, stratum=key), family).dispersion
    return family.link.period_sd(sums(size), sums(y), sums(y**2), dispersion)
