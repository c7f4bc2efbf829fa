"""Finds a report's totals, subtotals and averages among the clusters, or among their wards."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import polars as pl

from ehrpower.errors import EhrpowerError, counted
from ehrpower.extract.examination import Examined
from ehrpower.extract.records import FEW_RECORDS, Field, query_fields, total
from ehrpower.extract.summary_names import is_stock_name, is_summary, may_be_summary
from ehrpower.extract.summary_rows import MOST_NAMES, summary_cure, summary_names, summary_rows
from ehrpower.finding import Finding
from ehrpower.outcomes.family import family_of
from ehrpower.screening.naming import Sizes, share_of
from ehrpower.study.model import Study

# A total may leave out or take in a little that its parts do not, as when small counts are hidden.
NEARLY = 0.2
# Beside so many, no one hospital is as large as all the others together.
MANY = 8
# The odds against sums being equal by chance, for one cluster of any name and for several.
ODDS_FOR_ONE, ODDS_FOR_SEVERAL = 100, 5_000
# Totals in a column that the study does not use are looked for only in tables of counts this small.
MOST_ROWS = 200_000

_SUMS = pl.col(r"^(records|events\d+|exposure\d+)$")


def summary_findings(
    examined: Examined, study: Study, totals: pl.DataFrame
) -> tuple[list[Finding], list[str]]:
    """With the labels of the clusters that are summaries. `totals` are each stratum's sums."""
    cluster, *strata = examined.roles.units
    clusters = totals.group_by(cluster.key, maintain_order=True).agg(_SUMS.sum())
    labels, records = _among_clusters(clusters), total(totals)
    sizes = dict(clusters.filter(cluster.value.is_in(labels))[cluster.key, "records"].rows())
    if examined.census is not None and study.missing != "drop":  # Its other columns are empty.
        eligible = examined.census.sort(cluster.key)[cluster.key, "records"].head(MOST_NAMES)
        sizes |= {label: size for label, size in eligible.rows() if is_summary(label)}
    findings = [_finding(study, cluster, sizes, records)] if sizes else []
    others = ~cluster.value.is_in(labels)
    for field, rows in [*((own, totals) for own in strata), *_unused(examined, study)]:
        if parts := _among_parts(rows.filter(others), field):
            findings.append(_finding(study, field, parts, records))
    return findings, labels


def _among_clusters(clusters: pl.DataFrame) -> list[str]:
    if len(clusters) > MOST_NAMES:
        return []
    label = pl.col("label")
    possible = [own for own in clusters["label"] if may_be_summary(own)]
    found = [own for own in possible if is_summary(own)]
    rest = clusters.filter(~label.is_in(possible))
    if doubtful := [own for own in possible if own not in found and len(rest) > 1]:
        # As "Summary" is, at the foot of a list of records.
        is_lone = rest["records"].quantile(0.1) > FEW_RECORDS  # type: ignore[operator]
        lone = clusters.filter(label.is_in(doubtful), pl.col("records") == 1)["label"]
        found += [own for own in lone if is_lone and is_stock_name(own)]
        found += [own for own in doubtful if _is_as_large(clusters.filter(label == own), rest)]
        regions = clusters.filter(label.is_in(doubtful), ~label.is_in(found))
        if len(rest) >= 2 * len(regions) and (np.abs(_ratios(regions, rest) - 1) < 0.01).any():
            found += regions["label"].to_list()
    return [*dict.fromkeys(found + _adding_up(clusters.filter(~label.is_in(found))))]


def _ratios(part: pl.DataFrame, rest: pl.DataFrame) -> np.ndarray:
    """Of their records, and of any events that are many enough to tell."""
    own, others = (each.select(_SUMS.sum()).to_numpy()[0] for each in (part, rest))
    is_telling = others > FEW_RECORDS
    return np.asarray(own[is_telling] / others[is_telling])


def _is_as_large(part: pl.DataFrame, rest: pl.DataFrame) -> bool:
    ratios = _ratios(part, rest)
    return bool(((ratios > 1 - NEARLY) & ((ratios < 1 + NEARLY) | (len(rest) >= MANY))).any())


def _adding_up(clusters: pl.DataFrame) -> list[str]:
    """The largest few clusters, whatever their names, if their sums are exactly the others'."""
    sums = clusters.select(_SUMS).to_numpy().astype(float)
    records, measured = sums[:, 0], sums[:, 1:]
    measured = measured[:, (measured != records[:, np.newaxis]).any(axis=0)]
    # A total of a month's counts has as many rows as each hospital, and all of their days.
    for columns in (np.column_stack([records, measured]), measured[:, ::-1]):
        if len(clusters) < 4 or not columns.size or (columns < 0).any():
            continue
        order = np.argsort(-columns[:, 0], kind="stable")[: len(clusters) // 3]
        half = columns.sum(axis=0) / 2
        is_half = np.isclose(columns[order].cumsum(axis=0), half, rtol=1e-9).all(axis=1)
        count = int(is_half.argmax()) + 1
        odds = np.prod(np.maximum(2.5 * np.sqrt(2 * np.unique(half)), 1))
        if is_half.any() and odds > (ODDS_FOR_ONE if count == 1 else ODDS_FOR_SEVERAL):
            return clusters["label"].gather(order[:count]).to_list()
    return []


def _among_parts(rows: pl.DataFrame, field: Field) -> Sizes:
    """The values of a column that are each cluster's sum of its others. Only that tells "Total"
    from a total knee replacement."""
    sizes, levels = summary_rows(rows, field), rows[field.key].n_unique()
    if 2 < levels <= MOST_NAMES and not sizes:
        largest = rows.group_by(field.key).agg(pl.sum("records")).sort("records", field.key)[-1]
        sizes = dict(largest.drop_nulls().rows()) if 2 * total(largest) == total(rows) else {}
    found = {}
    for label, size in sizes.items():
        own, rest = (
            rows.filter(part).group_by("label").agg(_SUMS.sum())
            for part in (field.value == label, ~field.value.is_in(list(sizes)).fill_null(False))
        )
        parts, wholes = (
            one.join(other, "label", "semi").sort("label").drop("label").to_numpy()
            for one, other in ((rest, own), (own, rest))
        )
        is_equal = np.isclose(wholes, parts, rtol=0.05 * is_summary(label) + 1e-9)
        is_equal = is_equal[:, parts.sum(axis=0) > 0]
        if len(parts) > max(len(own) / 2, 2) and is_equal.size and _agree(is_equal, label):
            found[label] = size
    return found


def _agree(is_equal: np.ndarray, label: str) -> bool:
    """`is_equal` has a row for each cluster, and a column for its records and for each sum."""
    sums = is_equal[:, 1:] if may_be_summary(label) and is_equal.shape[1] > 1 else is_equal
    return bool(sums.all(axis=1).mean() >= 1 - NEARLY)


def _unused(examined: Examined, study: Study) -> Iterator[tuple[Field, pl.DataFrame]]:
    """Each cluster's sums by each other column of text, if the table's rows may be counts."""
    table, roles = examined.table, examined.roles
    used = [own.column for own in roles.units]
    columns = [own for own in table.columns if own.is_text and own not in used]
    counts = {
        f"events{number}": values["y"]
        for kind in examined.sound
        for number, values in kind.values.items()
        if (family := family_of(roles.outcomes[number])).has_events and not family.is_indicator
    }
    if not (columns and (roles.counts.settings or counts)):
        return
    with suppress(EhrpowerError):
        if table.query("extract/count", "the records").item() > MOST_ROWS:
            return
        fields = [Field(f"part{i}", own, "VARCHAR") for i, own in enumerate(columns)]
        keys = {key for own in counts.values() for key in own.meta.root_names()}
        read = [roles.units[0], *fields, *(own for own in roles.fields if own.key in keys)]
        rows = query_fields(table, "extract/distinct_records", read, study.where)
        sums = {key: own * pl.col("records") for key, own in counts.items()}
        rows = rows.select("label", *(own.key for own in fields), "records", **sums)
        yield from ((own, rows) for own in fields if summary_rows(rows, own))


def _finding(study: Study, field: Field, sizes: Sizes, records: int) -> Finding:
    count, is_cluster = sum(sizes.values()), field.key == "label"
    if count > FEW_RECORDS and count > records / 20:
        impact = f"It counts records twice, and holds {share_of(count, records)} of them all."
    else:
        impact = "Its sums or averages are taken for single records."
    if is_cluster:
        impact += (
            " It is randomized as a cluster of its own, which can leave the arms very unequal, so "
            "power can be far too low or too high."
        )
    else:
        impact += " That overstates power."
    return Finding(
        "summary-row",
        f"{field.name!r} has {summary_names(sizes)}, with {counted(count, 'record')} of the "
        f"{records:,}. By its {'name' if all(map(is_summary, sizes)) else 'size'}, that is a "
        f"summary of the other {'clusters' if is_cluster else 'rows'}.",
        impact,
        summary_cure(study, field, sizes),
        f"A total or an average of the table counts as {'a cluster' if is_cluster else 'records'}.",
    )
