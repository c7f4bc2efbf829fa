"""Describes an extract in counts, rates and correlations."""

from dataclasses import dataclass, field
from typing import Any

import polars as pl

from ehrpower.catalogue import FAMILIES
from ehrpower.extract.examination import Examined
from ehrpower.extract.records import FEW_RECORDS, total
from ehrpower.study.model import Outcome

TINY_STRATUM = 5

# Summaries of an outcome's cells, for `check` and for a run's stored profile.
_RECORDS, _Y = pl.col("records"), pl.col("y")
EVENTS, EXPOSURE = (_RECORDS * _Y).sum(), (_RECORDS * pl.col("exposure")).sum()
MEAN = EVENTS / _RECORDS.sum()
SD = ((_RECORDS * (_Y - MEAN) ** 2).sum() / (_RECORDS.sum() - 1)).sqrt()


@dataclass
class Profile:
    """Its fields are the keys of `check --format json`. What could not be read is None."""

    table: str | None = None
    records: int | None = None
    excluded_records: int | None = None
    incomplete_records: int | None = None
    missing: dict[str, int] = field(default_factory=dict)
    clusters: dict[str, Any] | None = None
    strata: dict[str, Any] | None = None
    outcomes: list[dict[str, Any]] = field(default_factory=list)
    by_cluster: list[dict[str, Any]] = field(default_factory=list)
    formula: list[dict[str, Any]] = field(default_factory=list)
    drift: list[dict[str, Any]] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    schedule: dict[str, Any] | None = None
    patients: dict[str, Any] | None = None
    measured_drift: list[dict[str, Any]] = field(default_factory=list)
    clustering: list[dict[str, Any]] = field(default_factory=list)
    expected: list[dict[str, Any]] = field(default_factory=list)
    findings: list[dict[str, Any]] = field(default_factory=list)
    trial: str | None = None


def profile_of(examined: Examined) -> Profile:
    profile = Profile(examined.table.name, missing=examined.missing)
    profile.problems, profile.warnings = list(examined.problems), list(examined.warnings)
    if (rows := examined.rows) is None:
        return profile
    profile.records, profile.excluded_records = total(rows), examined.excluded
    profile.incomplete_records = examined.incomplete
    units = grouping.profiled if (grouping := examined.roles.grouping) else []
    if units:
        sizes = rows.group_by(units[0].key).agg(pl.sum("records"))["records"]
        spread = {"smallest": sizes.min(), "median": sizes.median(), "largest": sizes.max()}
        profile.clusters = {"column": units[0].name, "count": len(sizes), **spread}
        sizes = rows.group_by(own.key for own in units).agg(pl.sum("records"))["records"]
        profile.strata = {
            "columns": [own.name for own in units[1:]],
            "count": len(sizes),
            "tiny": int((sizes < TINY_STRATUM).sum()),
            "records_in_tiny": int(sizes.filter(sizes < TINY_STRATUM).sum()),
        }

    values = {number: own for kind in examined.sound for number, own in kind.values.items()}
    for number in sorted(values):
        outcome = examined.roles.outcomes[number]
        cluster = units[0].value if units else pl.lit("")
        cells = rows.select("records", cluster=cluster, **values[number]).sort(pl.all())
        clusters = cells.group_by("cluster", maintain_order=True).agg(**_summary(outcome))
        overall = cells.select(**_summary(outcome)).fill_nan(None).row(0, named=True)
        profile.outcomes.append(
            {"outcome": outcome.name, "type": outcome.type, **overall, **clustering(clusters)}
        )
        # Where "clusters" are this small they may be patients, and their rows records.
        if profile.clusters and profile.clusters["median"] > FEW_RECORDS:
            named = clusters.select(pl.lit(outcome.name).alias("outcome"), pl.all())
            profile.by_cluster += named.fill_nan(None).to_dicts()
    return profile


def _summary(outcome: Outcome) -> dict[str, pl.Expr]:
    family, nothing = FAMILIES[str(outcome.type)], pl.lit(None, pl.Float64)
    has_rate, rate = family.is_timed or outcome.exposure, 1000 * EVENTS / EXPOSURE
    return {
        "records": _RECORDS.sum(),
        "events": (EVENTS if family.has_events else nothing).cast(pl.Int64),
        "exposure": EXPOSURE if has_rate else nothing,
        "rate_per_1000": pl.when(EXPOSURE > 0).then(rate) if has_rate else nothing,
        "mean": MEAN,
        "sd": SD,
    }


def clustering(clusters: pl.DataFrame) -> dict[str, Any]:
    """The ICC by one-way analysis of variance, and the design effect for unequal clusters."""
    n, mean, sd = (clusters[key].fill_nan(0).to_numpy() for key in ("records", "mean", "sd"))
    k, records = len(n), n.sum()
    if not 1 < k < records:
        return dict.fromkeys(("clusters_without_events", "icc", "design_effect"))
    weighted_size = (n.astype(float) ** 2).sum() / records
    between = (n * (mean - (n * mean).sum() / records) ** 2).sum() / (k - 1)
    within = ((n - 1) * sd**2).sum() / (records - k)
    usual_size = (records - weighted_size) / (k - 1)
    icc = (between - within) / (between + (usual_size - 1) * within) if between > within else 0
    events = clusters["events"]
    return {
        "clusters_without_events": None if events.has_nulls() else int((events == 0).sum()),
        "icc": float(icc),
        "design_effect": float(1 + (weighted_size - 1) * icc),
    }
