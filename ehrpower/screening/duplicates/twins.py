"""Finds a cluster that is in the records twice, under two names, as after it was renamed."""

import polars as pl

from ehrpower.extract.eligibility import flag_without
from ehrpower.extract.examination import Examined
from ehrpower.extract.records import FEW_RECORDS
from ehrpower.finding import Finding
from ehrpower.screening.naming import some_clusters
from ehrpower.study.model import Study

# Clusters with fewer different records than this may have the same ones by chance.
VARIED = 10
# In a table that was designed to be balanced, more clusters than this share one size.
MOST_ALIKE = 3


def find_twins(examined: Examined, study: Study) -> Finding | None:
    rows, cluster = examined.rows, examined.cluster
    if rows is None or cluster is None:
        return None
    sizes = rows.lazy().group_by(cluster.key).agg(pl.sum("records"), kinds=pl.len()).collect()
    alike = sizes.filter(
        pl.len().over("records") <= MOST_ALIKE,
        pl.len().over("records", "kinds") > 1,
        pl.col("kinds") >= VARIED,
        pl.col("records") > 3 * FEW_RECORDS,
    )
    if alike.is_empty() or sizes["records"].n_unique() <= MOST_ALIKE:
        return None
    own = rows.filter(cluster.value.is_in(alike[cluster.key].implode()))
    own = own.with_columns(content=own.drop(cluster.key).hash_rows())
    contents = own.group_by(cluster.key).agg(pl.col("content").bitwise_xor(), pl.sum("records"))
    # Of two names, the one that sorts later is taken for the copy.
    contents = contents.sort(cluster.key).with_columns(first=cluster.value.first().over("content"))
    copies = contents.filter(cluster.value != pl.col("first"))
    if copies.is_empty():
        return None
    label, original = copies[cluster.key, "first"].row(0)
    named = dict(copies[cluster.key, "records"].rows())
    return Finding(
        "duplicate-rows",
        f"The {sum(named.values()):,} records of {some_clusters(named, len(sizes))} are "
        f"duplicates: in the study's columns, {label!r} has just the same records as {original!r}"
        f"{', and so on' * (len(named) > 1)}.",
        "A cluster that is there under two names counts as two, which overstates power.",
        f"Export each cluster once, or pass {flag_without(study, cluster, [*named])}.",
        "A cluster's records are there twice, under two names.",
    )
