"""Counts what a study's filters left out, cluster by cluster, and which empty columns were why."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import polars as pl

from ehrpower.database.text import Sql, cast, fragment, listed
from ehrpower.extract.examination import Examined
from ehrpower.extract.records import count_where, total
from ehrpower.extract.table import EVERY_RECORD, Column, Table
from ehrpower.screening import rules
from ehrpower.screening.naming import Sizes
from ehrpower.study.fields import all_of
from ehrpower.study.model import Study

# A column is wholly missing where it is in this share of the records, unless chance explains that.
WHOLLY, CHANCE = 0.95, 0.001
# A column that is empty this often, even in the clusters that send it, does not apply to everyone.
MOSTLY = 0.5
# A number that is 0 or less throughout a cluster, and this seldom elsewhere, stands for none.
SELDOM = 0.1

_RECORDS, _LABEL = pl.col("records"), pl.col("label")


@dataclass(frozen=True)
class Gap:
    """The clusters in which a column is wholly missing."""

    sizes: Sizes
    missing: int
    """In so many of their records."""
    usual: float
    """The share of the other clusters' records in which it is."""


def gap_in(clusters: pl.DataFrame, key: str) -> Gap:
    """`clusters` has each one's `label`, its `records` and how many of those lack the column."""
    is_empty = (pl.col(key) >= WHOLLY * _RECORDS) & (_RECORDS > 0)
    others = clusters.filter(~is_empty)
    usual = (int(others[key].sum()) + 0.5) / (total(others) + 1)
    is_chance = pl.lit(usual).pow(pl.col(key)) * len(clusters) > CHANCE
    empty = clusters.filter(is_empty, ~is_chance, _RECORDS > 2)
    return Gap(dict(empty["label", "records"].rows()), int(empty[key].sum()), usual)


@dataclass
class Filtered:
    """What `where` and `and_where` left out."""

    removed: Sizes = field(default_factory=dict)
    """The clusters of which they left nothing."""
    unknown: dict[str, int] = field(default_factory=dict)
    """By flag, the records that were lost as its rule was NULL."""
    unjudged: int = 0
    """Those of either flag."""
    eligible: int = 0
    blamed: dict[str, int] = field(default_factory=dict)
    """By name, how many of the unjudged records lack each column that made a rule NULL."""
    unexplained: int = 0
    """The unjudged records that lack no column, as when a TRY_CAST fails."""
    unmeant: int = 0
    """The unjudged records, but for those whose empty column evidently means "not eligible"."""
    gaps: dict[str, Gap] = field(default_factory=dict)
    """By name, the columns whose absence from whole clusters lost records there."""
    emptied: Sizes = field(default_factory=dict)
    """Those of `removed` that went for want of a value."""


def rules_of(study: Study) -> dict[str, str]:
    given = {"--where": study.where, "--and-where": study.and_where}
    return {flag: text for flag, text in given.items() if text}


def named_in(table: Table, text: str) -> set[str]:
    """The columns that a name or an expression uses."""
    is_name = any(own.name == text for own in table.columns)
    return table.mentioned_in(Column(text, Sql(""), "", not is_name))


def is_blank(column: Column) -> Sql:
    if column.is_text:
        return fragment("screening/is_blank", column=column.sql)
    return Sql(f"({column.sql} IS NULL)")


def count_by(examined: Examined, condition: Sql, verdicts: Mapping[str, Sql]) -> pl.DataFrame:
    """Each cluster's `records` for each combination of the verdicts. Two samples have no label."""
    column = examined.cluster.column if examined.cluster else None
    label = Sql("NULL") if column is None else column.sql
    if column and column.is_text:  # Any other type is quicker to group before it becomes text.
        label = Sql(f'({label}::VARCHAR COLLATE "binary")')
    given = listed(cast(sql, "BOOLEAN", key) for key, sql in verdicts.items())
    rows = examined.table.query(
        "screening/verdicts", "the records", cluster=label, verdicts=given, condition=condition
    )
    return rows.with_columns(pl.when(_LABEL.str.strip_chars() != "").then(_LABEL))


def by_cluster(rows: pl.DataFrame, **conditions: pl.Expr) -> pl.DataFrame:
    """Each cluster's `records`, and how many of them meet each condition."""
    sums = {key: _RECORDS.filter(own).sum() for key, own in conditions.items()}
    return rows.drop_nulls("label").group_by("label").agg(_RECORDS.sum(), **sums)


def read_filtered(examined: Examined, study: Study, present: Sizes) -> Filtered:
    """`present` are the clusters that have eligible records."""
    table, given = examined.table, rules_of(study)
    if not (given and examined.excluded):
        return Filtered()
    verdicts = {flag: table.checked_condition(flag, text) for flag, text in given.items()}
    verdicts["both"] = Sql(f"({' AND '.join(verdicts.values())})")
    others = [sql for flag, sql in table.narrowings.items() if flag not in given]
    scope = Sql(" AND ".join(others)) or EVERY_RECORD

    lost = count_by(examined, Sql(f"{scope} AND {verdicts['both']} IS NOT TRUE"), verdicts)
    sizes = by_cluster(lost).filter(_RECORDS > 0).rows()
    found = Filtered({label: size for label, size in sizes if label not in present})
    is_unknown = pl.col("both").is_null()
    found.unjudged = count_where(lost, is_unknown)
    if not (found.unjudged or found.removed):
        return found
    counts = {flag: count_where(lost, is_unknown & pl.col(flag).is_null()) for flag in given}
    found.unknown = {flag: count for flag, count in counts.items() if count}

    rule = str(all_of(*given.values()))
    names = named_in(table, rule)
    columns = {f"blank{i}": own for i, own in enumerate(table.columns) if own.name in names}
    blanks = {key: is_blank(own) for key, own in columns.items()}
    zeros = {
        f"zero{key}": Sql(f"({own.sql} <= 0)") for key, own in columns.items() if own.is_number
    }
    rows = count_by(examined, scope, {"both": verdicts["both"]} | blanks | zeros)
    _explain(found, examined, rule, rows := rows.filter(_RECORDS > 0), columns)
    for key in () if names_cluster(examined, rule) else zeros:
        if (gap := gap_in(by_cluster(rows, zero=pl.col(key)), "zero")).usual < SELDOM:
            filled = {own: size for own, size in found.removed.items() if own in gap.sizes}
            found.emptied = {**found.emptied, **filled}
    return found


def _explain(
    found: Filtered, examined: Examined, rule: str, rows: pl.DataFrame, columns: dict[str, Column]
) -> None:
    verdict = pl.col("both")
    unknown, found.eligible = rows.filter(verdict.is_null()), count_where(rows, verdict)
    # A column is not to blame if it is only ever empty beside others that suffice.
    patterns = {frozenset(filter(row.get, columns)) for row in unknown.iter_rows(named=True)}
    patterns -= {frozenset()}
    blamed = {key for own in patterns if not any(each < own for each in patterns) for key in own}
    found.blamed = {
        own.name: count_where(unknown, pl.col(key)) for key, own in columns.items() if key in blamed
    }
    is_unexplained = ~pl.any_horizontal(False, *blamed)
    found.unexplained = count_where(unknown, is_unexplained)

    clusters = by_cluster(
        rows,
        unknown=verdict.is_null(),
        unexplained=verdict.is_null() & is_unexplained,
        **{key: pl.col(key) for key in columns},
    )
    is_chosen = rules.is_settled(rule) or names_cluster(examined, rule)
    unmeant, emptied = [], {*gap_in(clusters, "unexplained").sizes}
    for key, column in columns.items():
        gap = gap_in(clusters, key)
        usual = gap.usual if examined.cluster else count_where(rows, pl.col(key)) / total(rows)
        if _means_no(examined, rule, column, usual):
            continue
        unmeant += [key] * (key in blamed)
        # Blank text, or a test for NULL, makes the rule false where it would have been unknown.
        is_barred = (column.is_text or rules.tests_for_null(rule)) and usual < MOSTLY
        is_barred &= not (is_chosen or count_where(rows, pl.col(key) & verdict))
        hit = {*clusters.filter(pl.col("unknown") > 0, key in blamed)["label"]}
        hit |= {*found.removed} if is_barred else set()
        if (own := gap_in(clusters.filter(~_LABEL.is_in([*gap.sizes.keys() - hit])), key)).sizes:
            found.gaps[column.name] = own
            emptied |= {*own.sizes}
    found.unmeant = count_where(unknown, pl.any_horizontal(is_unexplained, *unmeant))
    found.emptied = {label: size for label, size in found.removed.items() if label in emptied}


def names_cluster(examined: Examined, rule: str) -> bool:
    table, cluster = examined.table, examined.cluster
    return bool(cluster and named_in(table, rule) & table.mentioned_in(cluster.column))


def _means_no(examined: Examined, rule: str, column: Column, usual: float) -> bool:
    """Whether an empty value evidently means "not eligible": the rule picks values of a column that
    is mostly empty, or of a flag that is only ever set or empty. An outcome's column never does."""
    table = examined.table
    outcomes = (own.name for kind in examined.roles.kinds for own in kind.fields)
    if not rules.picks_values(rule, column.name):
        return False
    if any(column.name in named_in(table, own) for own in outcomes):
        return False
    if usual >= MOSTLY:
        return True
    given = {"columns": column.sql, "condition": EVERY_RECORD}
    return bool(table.query("extract/variety", "the records", **given)[0, 0] == 1)
