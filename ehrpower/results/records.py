"""What goes into the results, and what comes back out."""

from dataclasses import dataclass

import polars as pl

from ehrpower.study.model import Study

SCENARIO = ["outcome", "analysis", "effect"]


@dataclass(frozen=True)
class BatchResult:
    replicates: range
    assignments: pl.DataFrame
    """Clusters are still numbers here."""
    fits: pl.DataFrame
    weights: pl.DataFrame | None


@dataclass(frozen=True)
class StoredRun:
    """A row of `runs`, with what belongs to it. Scenarios are in the study's order."""

    run_id: int
    status: str
    message: str | None
    study: Study
    replicates: int
    extract_fingerprint: str
    records: int
    excluded_records: int
    dropped_records: int
    clusters: int
    strata: int
    factors: list[str]
    sampler_version: int
    warnings: list[str]
    profile: pl.DataFrame
    power: pl.DataFrame
    failures: pl.DataFrame
    """The scenario, `status` and `count`, commonest first."""
    fits: pl.DataFrame | None
