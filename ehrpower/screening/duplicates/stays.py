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

    events: Column | None
    """Those of its first outcome, if it has any."""
    outcomes: Sequence[Column]
    is_timed: bool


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
    details = [own for own in (scope.patient, admission) if own]
    found = []
    for column in scope.stay_ids:
        if column == scope.named_patient:  # The study resamples a stay's rows together.
            return None
        stays = Stays(column, details, _sampled(scope, column, details))
        if _is_id(stays.counts):
            if stays.are_distinct and stays.counts.rows > NEARLY * scope.rows / scope.rate:
                return stays
            found += [stays] * (not stays.are_distinct)
    if not found and scope.owner and admission:
        details = [own for own in (admission, scope.discharge) if own]
        stays = Stays(scope.owner, details, _sampled(scope, scope.owner, details), True)
        found += [stays] * _exceeds_chance(stays.counts)
    if not (found or scope.patient):
        return _joined_without_ids(scope, measured)
    if not found:
        return None
    stays = _in_full(scope, min(found, key=lambda own: own.counts.extra_rows), measured)
    may_be_two = stays.is_inferred and _may_be_returns(stays.counts)
    return None if may_be_two or _are_segments(stays.counts, measured) else stays


def _joined_without_ids(scope: Scope, measured: Measured) -> Stays | None:
    """Rows with the same times of admission and discharge, which differ and all have events."""
    admission, discharge = scope.admission, scope.discharge
    if not (admission and discharge and measured.events and "TIMESTAMP" in admission.type):
        return None
    counts = _sampled(scope, admission, [discharge])
    if counts.repeated < counts.stays - counts.local_ids + FEW_IDS:
        return None
    stays = _in_full(scope, Stays(admission, [discharge], counts, True), measured)
    counts = stays.counts
    is_joined = counts.extra_events > NEARLY * counts.extra_rows and counts.events < counts.rows / 2
    is_joined &= counts.other_contents > 0
    return stays if is_joined else None


def _sampled(scope: Scope, id_: Column, details: Sequence[Column]) -> Counts:
    """In few columns, and in a sample of a large table."""
    condition = Sql(f"{scope.sampled([id_])} AND {_known(scope, id_, details)}")
    given = dict.fromkeys(("ward", "outcome", "content"), NOTHING) | {"events": Sql("0")}
    return _count(scope, id_, details, condition=condition, **given)


def _in_full(scope: Scope, stays: Stays, measured: Measured) -> Stays:
    """With exact counts, but for those of distinct values, which are the sample's in proportion."""
    id_, details, table = stays.id, stays.details, scope.table
    condition = Sql(f"{scope.condition} AND {_known(scope, id_, details)}")
    events = fragment("screening/duplicates/events", value=all_of([measured.events]))
    rows, all_events = table.query(
        "screening/duplicates/totals", "the records", condition=condition, events=events
    ).row(0)
    key = all_of([scope.cluster, id_, *details])
    counts = _count(
        *(scope, id_, details),
        condition=fragment(
            "screening/duplicates/repeating", table=table.sql, condition=condition, key=key
        ),
        events=events,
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
    return known if id_ in scope.stay_ids else f"{known} AND {details[0].sql} IS NOT NULL"


def _is_id(counts: Counts) -> bool:
    """Each hospital may number its own stays, but then few of them repeat."""
    stays = counts.stays
    return (
        counts.ids >= min(FEW_IDS, stays) > 0
        and counts.local_ids >= NEARLY * stays
        and counts.rows <= (MOST_ROWS if counts.ids >= NEARLY * stays else 2.5) * stays
    )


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
    has_own_time = counts.other_outcomes > counts.repeated / 2 or not measured.is_timed
    return counts.other_wards >= MOVING * counts.repeated and has_own_time
