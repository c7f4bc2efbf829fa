"""Finds a join to a table of events that repeated some stays, in records that have no ids.

Such a join repeats only the rows that have an event. Those are few, so they are seldom alike by
chance, however coarse the columns. Pairs of them from different clusters show how seldom.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import polars as pl

from ehrpower.database.text import Sql, listed
from ehrpower.extract.table import Column
from ehrpower.screening.duplicates import chance
from ehrpower.screening.duplicates.identical import NARROW, count_repeats, find_copies
from ehrpower.screening.duplicates.scope import Scope, all_of
from ehrpower.screening.duplicates.stays import Measured

# Rows of one cluster may be this much likelier to be identical than rows of two, in odds.
MARGIN = 2


@dataclass(frozen=True)
class Join:
    key: Sequence[Column]
    """The columns in which a stay's rows agree, besides the cluster."""
    rows: int
    """Those that have an event."""
    repeats: int
    by_chance: float


def find_join(scope: Scope, measured: Measured) -> Join | None:
    is_dated = scope.is_daily(scope.admission)
    # With neither a date nor a time, the rows may be those of a patient who often has the event.
    if scope.patient or scope.counts or not (scope.cluster and (is_dated or measured.time)):
        return None
    if not 0 < measured.event_count < scope.rows / 2 or not (key := _key(scope, is_dated)):
        return None
    has_event, count = f"{measured.events} > 0", measured.event_count
    eventful = replace(scope, rows=count, condition=Sql(f"{scope.condition} AND {has_event}"))
    others = replace(
        scope, rows=scope.rows - count, condition=Sql(f"{scope.condition} AND NOT {has_event}")
    )
    if _beyond_chance(eventful, key[:NARROW]) is None:
        return None
    # A join leaves the rows with no event alone.
    if find_copies(others) or _beyond_chance(others, key) is not None:
        return None
    if (by_chance := _beyond_chance(eventful, key)) is None:
        return None
    counts = count_repeats(scope, [scope.cluster, *key], eventful.condition)
    return Join(key, counts.rows, counts.repeats, by_chance)


def _beyond_chance(scope: Scope, key: Sequence[Column]) -> float | None:
    """How many of the clusters' repeats chance explains, if there are far more."""
    hashes = {f"column{number}": own.sql for number, own in enumerate(key)}
    rows = scope.table.query(
        "screening/duplicates/sample",
        "the records",
        cluster=all_of([scope.cluster]),
        date=Sql("NULL::DATE"),
        hashes=listed(Sql(f"hash({sql}) AS {name}") for name, sql in hashes.items()),
        condition=scope.sampled([scope.cluster]),
    ).select("cluster", *hashes)
    # The clusters are pooled, and rows tie if they are of the same one.
    rows = rows.with_columns(row=rows.hash_rows(), own_cluster="cluster", cluster=pl.lit(0))
    if not rows["row"].is_duplicated().any():
        return None
    by_chance = chance.beyond_ties(rows, "own_cluster", [*hashes], MARGIN, [])
    return by_chance and by_chance * scope.rate


def _key(scope: Scope, is_dated: bool) -> list[Column]:
    """What the join did not add: the columns that rows with no event have too."""
    dates = [own for own in (scope.admission, scope.discharge) if own]
    if len(dates) == 2 and all(scope.has_times(own) for own in dates):
        return dates
    key = [own for own in scope.content if own != scope.cluster and scope.is_filled(own)]
    if is_dated:  # The stay's events may be at different times.
        key = [own for own in key if own in dates or own.name not in scope.outcomes]
    return sorted(key, key=lambda own: -scope.variety[own])
