"""Tests of whether identical rows are more than chance gives.

None of them takes the columns to be independent. They work on hashes, with a row for each record.
Independent records make each distinct row's number of copies Poisson, whatever its mean, and the
first two tests use only that.
"""

from dataclasses import dataclass
from math import log, sqrt

import numpy as np
import polars as pl

from ehrpower.arrays import Floats

# Each test's bound on its own false alarms is e to the minus this, and the bounds are loose.
EVIDENCE = log(2000)
# A designed table may have 50 records with no event in every cell of a cluster.
MOST_COPIES, ALIKE = 4, 3
# A column this much likelier to agree between tied rows depends on what they are tied in.
DEPENDENT = 1.5
# Fewer identical pairs may come of a dependence that is too slight to see, if many others tie.
FEW_PAIRS = 5
# So many rows in a row, which must be a power of two, and their surprise in nats.
RUN, SURPRISE = 64, 40

_COPIES = pl.col("copies")


@dataclass(frozen=True)
class Multiples:
    times: int
    groups: pl.DataFrame
    """Those whose every row is there a multiple of so many times, with their number of `rows`."""

    @property
    def copies(self) -> int:
        return int((self.groups["rows"] - self.groups["rows"] // self.groups["times"]).sum())


def multiples(cells: pl.DataFrame, by: list[str]) -> Multiples | None:
    """`cells` has each distinct row's `copies`. A Poisson count that is not 0 is even at most half
    of the time, so a group of many cells is never all even."""
    cells = cells.sort(by) if by else cells
    group = cells.select(pl.struct(by).rle_id() if by else _COPIES * 0).to_series().to_numpy()
    copies = cells["copies"].to_numpy().astype(np.int64)
    starts = np.flatnonzero(np.diff(group.astype(np.int64), prepend=-1))
    factors = np.gcd.reduceat(copies, starts)
    is_divided = factors[group] > 1
    # Where most other rows are even too, the table's design makes them so.
    if not is_divided.any() or (
        by and 0.6 * (~is_divided).sum() < (copies[~is_divided] % 2 == 0).sum()
    ):
        return None
    times = pl.col("times").first()
    # Cells of one size may have it by design, so only a few count, unless they would be single.
    is_single = (times == _COPIES) & (times <= MOST_COPIES if by else True)
    signs = is_single.sum() + _COPIES.filter(~is_single).unique_counts().clip(0, ALIKE).sum()
    groups = (
        cells.with_columns(times=factors[group], group=group)
        .filter(is_divided)
        .group_by("group", *by)
        .agg(
            times,
            evidence=signs * pl.min_horizontal(times, 2 * times.sqrt()).log(),
            rows=_COPIES.sum(),
        )
        .sort("group")
    )
    if not (groups["evidence"] > EVIDENCE + log(len(starts))).any():
        return None
    # Beside one that is sure, a smaller one needs less.
    groups = groups.filter(pl.col("evidence") > log(20 * len(starts)))
    return Multiples(int(np.gcd.reduce(groups["times"].to_numpy())), groups)


def is_designed(cells: pl.DataFrame) -> bool:
    """Whether the counts were set and not drawn, as in a table with 6 events in 60 records for each
    hospital. Most clusters then have just the same counts as others. A table that was exported
    again has only a few copies of each row, or counts that differ from cluster to cluster."""
    clusters = cells.group_by("cluster").agg(_COPIES.sort())
    is_few = cells.select(_COPIES.max() <= MOST_COPIES).item()
    return not is_few and clusters["copies"].n_unique() <= len(clusters) / 2


def lacks_triples(copies: pl.Series) -> bool:
    """Any mixture of Poisson counts has 2 x pairs <= sqrt(6 x singles x triples). Rows that were
    exported twice make pairs, but neither of the others. A count's root has an SD of a half."""
    singles, pairs, triples = (sqrt((copies == own).sum()) for own in (1, 2, 3))
    return 2 * max(pairs - 1.5, 0) ** 2 > sqrt(6) * (singles + 1.5) * (triples + 1.5)


def beyond_ties(
    rows: pl.DataFrame, anchor: str, others: list[str], margin: float, floor: list[str]
) -> float | None:
    """How many repeats chance explains, if there are far more.

    Of the pairs of a cluster's rows that tie in the `anchor`, such as the admission's date, no more
    should agree in the `others` than of the pairs that do not tie, give or take a `margin` in the
    odds. With a `floor`, tied rows may be one patient's, and only those columns can differ.
    """
    distinct = rows.unique("row")
    free = _independent(distinct, anchor, floor or others)
    rows = rows.with_columns(rest=rows.select(free).hash_rows() if free else 0)
    every, tied = _pairs(rows), _pairs(rows, anchor)
    alike, identical = _pairs(rows, "rest") - _pairs(rows, "rest", anchor), _pairs(rows, "row")
    apart = every - tied
    rate = np.where(apart > 0, alike / np.maximum(apart, 1), 1)
    ties, found = float(tied.sum()), float(identical.sum())
    if found < max(min(FEW_PAIRS, ties / 2), 1):
        return None
    usual = float(tied @ rate) / ties
    chance = min(usual + 1 / (apart.sum() + 1), 1)
    chance = margin * chance / (1 + (margin - 1) * chance)
    if (share := found / ties) <= chance:
        return None
    evidence = found * log(share / chance)
    evidence += (ties - found) * log((1 - share) / (1 - chance)) if share < 1 else 0
    # Three copies of a row make three pairs, but only two repeats.
    if evidence * (len(rows) - len(distinct)) / found < EVIDENCE + 2:
        return None
    return float(_pairs(distinct, anchor).sum()) * usual / (1 - usual)


def _pairs(rows: pl.DataFrame, *keys: str) -> Floats:
    """For each cluster, the pairs of its rows that agree in the keys."""
    size = pl.col("len").cast(pl.Float64)
    sizes = rows.group_by("cluster", *keys).len()
    pairs = sizes.group_by("cluster").agg((size * (size - 1) / 2).sum()).sort("cluster")
    return pairs["len"].to_numpy()


def _independent(distinct: pl.DataFrame, anchor: str, others: list[str]) -> list[str]:
    """Those that agree hardly more between rows that tie in the anchor, in any clusters, than
    between any rows. A weekday agrees whenever the date does."""
    shuffled = distinct.select(anchor, *others, "row").sort("row")
    ordered = shuffled.sort(anchor, maintain_order=True)
    is_tied = pl.col(anchor) == pl.col(anchor).shift()
    if not others or not (ties := ordered.select(is_tied.sum()).item()):
        return others
    agrees = pl.col(others) == pl.col(others).shift()
    tied = ordered.select(agrees.filter(is_tied).mean()).row(0)
    usual = shuffled.select(agrees.mean()).row(0)
    shares = zip(others, tied, usual, strict=True)
    return [key for key, own, base in shares if own <= DEPENDENT * base + 2 * sqrt(base / ties)]


def copied_runs(rows: pl.DataFrame) -> int:
    """How many rows are in long runs that came earlier in the same order.

    A sorted or a cyclic table repeats its runs too. So a run counts only if it is a surprise, given
    how often each of its rows follows the one before it anywhere in the table.
    """
    runs, width = rows["row"].to_numpy(), 1
    while width < RUN:
        runs = (runs[:-width] ^ runs[:-width] >> np.uint64(29)) * np.uint64(2**61 - 1) + runs[
            width:
        ]
        width *= 2
    is_copy = ~pl.Series(runs).is_first_distinct().to_numpy()
    if not is_copy.any():
        return 0
    steps = rows.select("row", "cluster", before=pl.col("row").shift())
    surprise = (pl.len().over("before") / pl.len().over("before", "row")).log()
    # A rare row has only one to follow it, and so no surprise of that kind.
    is_rare = (pl.len().over("row") == 2) & (pl.len().over("cluster") > 20)
    total = steps.select((surprise + is_rare).cum_sum()).to_series().to_numpy()
    is_copy &= total[RUN - 1 :] - total[: 1 - RUN] > SURPRISE
    return int((np.convolve(is_copy, np.ones(RUN)) > 0).sum())


def breaks_key(rows: pl.DataFrame, key: list[str], values: list[str]) -> bool:
    """Whether the `key` tells all the distinct rows apart, as in a table of counts, and a row is
    repeated whose `values` are too unusual to be another's by chance."""
    distinct = rows.with_columns(copies=pl.len().over("row")).unique("row")
    if not values or distinct.n_unique(key) < len(distinct):
        return False
    is_unusual = pl.len().over(values) <= max(len(distinct) / 20, 1)
    return bool(distinct.select((is_unusual & (_COPIES > 1)).any()).item())
