"""The cluster and strata columns."""

import polars as pl

from ehrpower.errors import counted
from ehrpower.extract.records import Field
from ehrpower.extract.table import Table
from ehrpower.study.model import Study

CLUSTER_NAMES = (
    *("hospital", "hospital_id", "hosp", "hosp_id", "cluster", "cluster_id"),
    *("site", "site_id", "facility", "facility_id", "center", "centre"),
)
STRATA_NAMES = ("ward_type", "unit_type")

# Two in each arm: with one, the arm's effect cannot be told from the cluster's own.
MIN_CLUSTERS = 4
MAX_CLUSTERS = 10_000


def find_cluster(table: Table, study: Study) -> Field:
    return Field("label", table.column("--cluster", study.cluster, CLUSTER_NAMES), "VARCHAR")


def find_strata(table: Table, study: Study) -> list[Field]:
    if study.strata is None:
        usual = table.find("--strata", STRATA_NAMES)
        columns = [usual] if usual else []
    else:
        columns = table.several("--strata", study.strata, STRATA_NAMES)
    return [Field(f"stratum{i}", column, "VARCHAR") for i, column in enumerate(columns)]


def cluster_problems(rows: pl.DataFrame, cluster: Field) -> list[str]:
    count = rows[cluster.key].n_unique()
    found = f"{cluster.name!r} has {counted(count, 'cluster')}"
    if count < MIN_CLUSTERS:
        return [
            f"{found}, which is too few: a trial needs at least {MIN_CLUSTERS}, two in each arm. "
            "Check --cluster and --where."
        ]
    if count > MAX_CLUSTERS:
        return [
            f"{found}, and the limit is {MAX_CLUSTERS:,}. Is it a patient id? Name the unit that "
            "is randomized with --cluster."
        ]
    return []


def grouping_warnings(rows: pl.DataFrame, cluster: Field, strata: list[Field]) -> list[str]:
    sizes = rows.group_by(cluster.key, *(field.key for field in strata)).agg(pl.sum("records"))
    alone, total = int((sizes["records"] == 1).sum()), int(sizes["records"].sum())
    if alone <= total / 10:
        return []
    return [
        f"{alone:,} of {counted(total, 'record')} are alone in their stratum, so resampling "
        "cannot vary them and the result is not to be trusted. Use coarser --strata, and check "
        "that --cluster is not a patient id."
    ]
