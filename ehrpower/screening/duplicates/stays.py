"""Finds stays that have several rows, by their id or by their patient and admission."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import sqrt
from typing import NamedTuple

from ehrpower.database.text import Sql, fragment
from ehrpower.extract.table import Column
from ehrpower.screening.duplicates.scope import NOTHING, Scope, all_of

NEARLY = 0.9
# A column with fewer values numbers a patient's visits. One with more rows for each is no stay's.
FEW_IDS, MOST_ROWS = 10, 30
# The share of repeated stays that must change ward, if their rows are to be the wards' segments.
MOVING = 0.8
# The largest share of stays that could be followed by another on the same day.
RETURNING = 0.05
# Fewer stays than this cannot show what the rows of a repeated id have in common.
FEW_STAYS = 5


class Counts(NamedTuple):
    """The row of sql/screening/duplicates/stays.sql."""

    stays: int
    rows: int
    ids: int
    local_ids: int
    details: int
    crowded: int
    repeated: int
    extra_rows: int
    events: float
    extra_events: float
    other_wards: int
    other_outcomes: int
    other_contents: int


@dataclass(frozen=True)
class Measured:
    """What a study measures in each row."""

    events: Sql
    """A row's events of its first outcome that has any."""
    event_count: int
    """The records that have one."""
    outcomes: Sequence[Column]
    time: Column | None
    """The time at risk, if the outcome has one."""
    has_clusters: bool


@dataclass(frozen=True)
class Stays:
    """A stay is an `id` within a cluster, with the same `details`."""

    id: Column
    details: Sequence[Column]
    counts: Counts
    is_inferred: bool = False
    """Whether the stay has no id, so that its patient or its dates stand for one."""

    @property
    def are_distinct(self) -> bool:
        return not self.counts.repeated


def find_stays(scope: Scope, measured: Measured) -> Stays | None:
    """By the finest id. None if nothing shows which rows are one stay's, or if a stay's rows are
    evidently meant."""
    admission = scope.admission if scope.is_daily(scope.admission) else None
    details = [own for own in (scope.hospital, scope.patient, admission) if own]
    found = []
    for column in scope.stay_ids:
        if column == scope.named_patient:  # The study resamples a stay's rows together.
            return None
        stays = Stays(column, details, _sampled(scope, column, details))
        if _is_id(stays.counts):
            if stays.are_distinct and stays.counts.rows > NEARLY * scope.rows / scope.rate:
                return stays
            found += [stays] * (not stays.are_distinct and not _collide(stays))
    others = [scope.owner] if scope.owner else scope.possible_ids
    for column in () if found else others:
        found += filter(None, [_inferred(scope, column, admission, measured)])
    if not found:
        return None
    stays = _in_full(scope, min(found, key=lambda own: own.counts.extra_rows), measured)
    may_be_two = stays.is_inferred and _may_be_returns(stays.counts)
    return None if may_be_two or _are_segments(stays.counts, measured) else stays


def _inferred(
    scope: Scope, id_: Column, admission: Column | None, measured: Measured
) -> Stays | None:
    """The id may be a patient's, so it takes more than its repeating: the same dates, or else an
    event in every row, or the same time at risk."""
    if admission:
        details = [own for own in (admission, scope.discharge) if own]
        counts = _sampled(scope, id_, details)
        is_joined = _exceeds_chance(counts)
    elif id_ == scope.named_patient:
        return None
    else:
        details, outcome = [], all_of(measured.outcomes)
        counts = _sampled(scope, id_, details, events=measured.events, outcome=outcome)
        is_joined = _are_events(counts) or (_are_alike(counts) and _varies(scope, measured.time))
    # A cost or a score repeats too, but mostly between clusters or between stays.
    is_id = id_ == scope.owner or (
        measured.has_clusters and counts.repeated > 2 * (counts.stays - counts.ids)
    )
    return Stays(id_, details, counts, True) if is_joined and is_id else None


def _are_events(counts: Counts) -> bool:
    """Whether nearly all the rows of the ids that repeat have an event, and few others."""
    is_mostly = counts.extra_events > NEARLY * counts.extra_rows
    return counts.repeated >= FEW_STAYS and is_mostly and counts.events < counts.rows / 3


def _are_alike(counts: Counts) -> bool:
    """Whether nearly all the ids that repeat have one outcome in all their rows."""
    return counts.repeated >= 2 * FEW_STAYS and counts.other_outcomes < counts.repeated / 10


def _varies(scope: Scope, column: Column | None) -> bool:
    """Whether no value is most rows', as the end of a fixed follow-up is."""
    values = scope.head.get(column) if column else None
    return values is not None and bool((values.unique_counts() < len(values) / 2).all())


def _sampled(scope: Scope, id_: Column, details: Sequence[Column], **more: Sql) -> Counts:
    """In few columns, and in a sample of a large table."""
    condition = Sql(f"{scope.sampled([id_])} AND {_known(scope, id_, details)}")
    given = dict.fromkeys(("ward", "outcome", "content"), NOTHING) | {"events": Sql("0")}
    return _count(scope, id_, details, condition=condition, **given | more)


def _in_full(scope: Scope, stays: Stays, measured: Measured) -> Stays:
    """With exact counts, but for those of distinct values, which are the sample's in proportion."""
    id_, details, table = stays.id, stays.details, scope.table
    condition = Sql(f"{scope.condition} AND {_known(scope, id_, details)}")
    rows, all_events = table.query(
        "screening/duplicates/totals", "the records", condition=condition, events=measured.events
    ).row(0)
    key = all_of([scope.cluster, id_, *details])
    counts = _count(
        *(scope, id_, details),
        condition=fragment(
            "screening/duplicates/repeating", table=table.sql, condition=condition, key=key
        ),
        events=measured.events,
        ward=all_of(scope.wards),
        outcome=all_of(measured.outcomes),
        content=all_of(scope.content),
    )
    count = rows - counts.rows + counts.stays
    varied = round(stays.counts.details * count / stays.counts.stays)
    counts = counts._replace(stays=count, rows=rows, events=all_events, details=varied)
    return replace(stays, counts=counts)


def _count(scope: Scope, id_: Column, details: Sequence[Column], **more: Sql) -> Counts:
    given = {"id": id_.sql, "cluster": all_of([scope.cluster]), "details": all_of(details)}
    return Counts(*scope.table.query("screening/duplicates/stays", "it", **given, **more).row(0))


def _known(scope: Scope, id_: Column, details: Sequence[Column]) -> str:
    """The condition that a row's stay can be told."""
    known = f"trim({id_.sql}::VARCHAR) <> ''" if id_.is_text else f"{id_.sql} IS NOT NULL"
    is_enough = id_ in scope.stay_ids or not details
    return known if is_enough else f"{known} AND {details[0].sql} IS NOT NULL"


def _is_id(counts: Counts) -> bool:
    """Each hospital may number its own stays, but then few of them repeat."""
    stays = counts.stays
    return (
        counts.ids >= min(FEW_IDS, stays) > 0
        and counts.local_ids >= NEARLY * stays
        and counts.rows <= (MOST_ROWS if counts.ids >= NEARLY * stays else 2.5) * stays
    )


def _collide(stays: Stays) -> bool:
    """Whether ids that were drawn at random repeat by chance, and so more often between clusters
    than within them. Where each hospital numbers its own stays, nearly all repeat between them."""
    counts = stays.counts
    between = counts.local_ids - counts.ids
    return not stays.details and 3 * counts.repeated < between < (1 - NEARLY) * counts.stays


def _exceeds_chance(counts: Counts) -> bool:
    """That a patient's two stays start on the same day, or at the same time."""
    if not counts.repeated:
        return False
    returns = counts.stays - counts.local_ids
    chance = (returns + 1) * counts.stays / counts.local_ids / counts.details
    return counts.repeated > 3 * chance + 4 * sqrt(chance) + 2


def _may_be_returns(counts: Counts) -> bool:
    """Where only days are known, a few patients come back on the day of their last admission. Their
    rows differ, and have no more events than others."""
    return (
        counts.details < counts.stays / 2
        and counts.repeated < RETURNING * counts.stays
        and counts.other_contents > counts.repeated / 2
        and counts.extra_events <= counts.extra_rows / 2
    )


def _are_segments(counts: Counts, measured: Measured) -> bool:
    """A row for each ward is meant, unless each row has the whole stay's time at risk."""
    has_own_time = counts.other_outcomes > counts.repeated / 2 or not measured.time
    return counts.other_wards >= MOVING * counts.repeated and has_own_time
