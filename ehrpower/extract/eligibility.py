"""What narrows a study's records besides `where`: a further condition, and clusters left out."""

from collections.abc import Sequence

import polars as pl

from ehrpower.database.text import Sql, fragment, listed, literal
from ehrpower.errors import EhrpowerError, counted, in_shell, refuse
from ehrpower.extract.clusters import CLUSTER_NAMES
from ehrpower.extract.counts import Counts, weigh
from ehrpower.extract.records import Field, query_fields, read_records
from ehrpower.extract.table import Table
from ehrpower.study.fields import all_of, split_list
from ehrpower.study.model import MIN_CLUSTERS, Study


def select_records(table: Table, study: Study) -> Counts:
    """From then on, `table` gives only the records that the study keeps, each with its weight."""
    if study.and_where:
        table.narrowings["--and-where"] = table.checked_condition("--and-where", study.and_where)
    if study.drop_clusters:
        _require_known(table, cluster := _cluster(table, study), study.drop_clusters)
        table.narrowings["--drop-clusters"] = _without(cluster, list(study.drop_clusters))
    counts = weigh(table, study)
    if study.drop_smallest:
        cluster = _cluster(table, study)
        labels, warnings = _smallest(table, cluster, study.where, study.drop_smallest)
        table.narrowings["--drop-smallest"] = _without(cluster, labels)
        counts.warnings.extend(warnings)
    return counts


def flag_without(study: Study, cluster: Field, labels: Sequence[str]) -> str:
    """The flag that leaves out these clusters, as well as all that the study leaves out now."""
    names = [*(study.drop_clusters or ()), *labels]
    if split_list(text := ",".join(names)) == names:
        return f"--drop-clusters {in_shell(text)}"
    return flag_without_values(study, cluster, labels)  # A list cannot hold a name with a comma.


def flag_without_values(study: Study, field: Field, labels: Sequence[str]) -> str:
    """Likewise for the values of any column. Records that have none are kept."""
    text = field.column.typed + "::VARCHAR" * (not field.column.is_text)
    rule = f"({text} IN ({listed(map(literal, labels))})) IS NOT TRUE"
    return f"--and-where {in_shell(str(all_of(study.and_where, rule)))}"


def _cluster(table: Table, study: Study) -> Field:
    return Field("label", table.column("--cluster", study.cluster, CLUSTER_NAMES), "VARCHAR")


def _without(cluster: Field, labels: list[str]) -> Sql:
    given = {"cluster": cluster.column.sql, "labels": listed(map(literal, labels))}
    return fragment("extract/not_among", **given)


def _require_known(table: Table, cluster: Field, names: tuple[str, ...]) -> None:
    """A misspelt name would leave its cluster in. No label is offered: it may be a patient's."""
    known = query_fields(table, "extract/labels", [cluster], None)["label"].drop_nulls()
    labels, alike = set(known), {own.strip().casefold() for own in known}
    refuse(
        [
            f"--drop-clusters names {name!r}, which is no value of {cluster.name!r}. "
            + "One differs from it only in case or spaces. " * (name.strip().casefold() in alike)
            + "Write it exactly as `ehrpower check` lists it, and one that has a comma in a study "
            "file's list."
            for name in names
            if name not in labels
        ]
    )


def _smallest(
    table: Table, cluster: Field, where: str | None, count: int
) -> tuple[list[str], list[str]]:
    """Their labels, and a warning if it had to choose between clusters of one size."""
    rows = read_records(table, [cluster], where)[0].drop_nulls()
    rows = rows.group_by("label").agg(pl.sum("records")).sort("records", "label")
    if len(rows) - count < MIN_CLUSTERS:
        raise EhrpowerError(
            f"--drop-smallest is {count:,}, but {cluster.name!r} has "
            f"{counted(len(rows), 'cluster')}, and a trial needs at least {MIN_CLUSTERS}. Lower it."
        )
    warnings = [
        f"--drop-smallest {count} falls between clusters of the same size, so those whose names "
        "sort first are left out. To choose among them, use --drop-clusters."
    ] * (rows["records"][count - 1] == rows["records"][count])
    return rows["label"][:count].to_list(), warnings
