"""Finds records that are in the table more than once.

One slip gets one finding, from the surest sign of it: a file that was loaded twice, then a stay
that has several rows, then rows that are identical, and then a cluster under two names.
"""

from collections.abc import Iterator
from contextlib import suppress

import polars as pl

from ehrpower.database.gateway import Database
from ehrpower.database.text import Sql, fragment, listed, literal
from ehrpower.errors import EhrpowerError, counted
from ehrpower.errors import listed as in_words
from ehrpower.extract.examination import Examined
from ehrpower.extract.records import FEW_RECORDS, count_where, total
from ehrpower.extract.repeated_files import RepeatedFile, read_repeated_files
from ehrpower.extract.table import Column
from ehrpower.extract.two_samples import TwoSamples
from ehrpower.finding import Finding
from ehrpower.outcomes.family import family_of
from ehrpower.screening.duplicates.cures import Cures, is_empty
from ehrpower.screening.duplicates.identical import Copies, describe, find_copies
from ehrpower.screening.duplicates.joins import Join, find_join
from ehrpower.screening.duplicates.scope import Scope, all_of
from ehrpower.screening.duplicates.stays import Measured, Stays, find_stays
from ehrpower.screening.duplicates.twins import find_twins
from ehrpower.study.model import Study

# Copies that are a smaller share of the records move no power, and get only a note.
SLIGHT = 0.001
# One row of each is advised only if that loses less than this share of the real records.
HARMLESS = 0.002
# Likewise of the real events, where only rows with an event are merged.
FEW_EVENTS = 0.01

_DERIVE = "build the table from the stays and their events with `ehrpower derive`"


def duplicate_findings(database: Database, examined: Examined, study: Study) -> list[Finding]:
    if examined.roles.patients and examined.roles.patients.keeps_first:
        return []  # Each patient counts once, however many rows they have.
    findings = []
    with suppress(EhrpowerError):  # A view may fail in a column that the study does not use.
        for finding in _findings(database, examined, study):
            findings.append(finding)
            if finding.code not in (study.acknowledge or ()):  # Else it would hide the next.
                break
    return findings


def _findings(database: Database, examined: Examined, study: Study) -> Iterator[Finding]:
    scope = _scope(examined, study)
    is_stored, files = read_repeated_files(database, scope.table)
    if files and (finding := _of_files(scope, files)):
        yield finding
        return
    cures, measured = Cures(scope.table, study, is_stored), _measured(examined)
    stays = find_stays(scope, measured)
    if stays and not stays.are_distinct:
        yield (finding := _of_stays(scope, stays, examined, cures))
        if finding.code == "duplicate-rows":
            return
    if not stays and (join := find_join(scope, measured)):
        yield _of_join(scope, join, examined, cures)
    elif not (stays and stays.are_distinct) and (copies := find_copies(scope, _records(examined))):
        yield _of_rows(scope, copies, cures)
    elif finding := find_twins(examined, study):
        yield finding


def _records(examined: Examined) -> pl.DataFrame | None:
    """The study's distinct records, if each row of the table is one record of a cluster."""
    roles = examined.roles
    if examined.rows is None or not roles.grouping or roles.counts.settings:
        return None
    return examined.rows.select(cluster=roles.units[0].key, copies="records")


def _scope(examined: Examined, study: Study) -> Scope:
    assert examined.rows is not None
    table, roles = examined.table, examined.roles
    conditions: list[str] = [table.condition(study.where)]
    conditions += [
        f"{own.column.sql} IS NOT NULL" for own in roles.needed if examined.missing.get(own.name)
    ]
    if isinstance(roles.grouping, TwoSamples):
        labels = listed(map(literal, roles.grouping.labels))
        conditions.append(f"{roles.grouping.cluster.column.sql}::VARCHAR IN ({labels})")
    counts = [table.column(f"--{key}", text) for key, text in roles.counts.settings.items()]
    conditions += [f"{table.weight} > 0"] * bool(counts)
    condition, rows = Sql(" AND ".join(conditions)), total(examined.rows)
    if counts:
        rows = table.query("screening/duplicates/count", "the records", condition=condition).item()

    def names(columns: list[Column]) -> frozenset[str]:
        return frozenset(name for own in columns for name in table.mentioned_in(own))

    outcomes = names([own.column for kind in roles.kinds for own in kind.fields])
    starts = [kind.settings.get("admission_date") for kind in roles.kinds] + [study.date]
    dates = [names([table.column("--date", own)]) for own in starts if own]
    return Scope(
        table,
        rows,
        condition,
        cluster=roles.grouping.cluster.column if roles.grouping else None,
        strata=[own.column for own in roles.units[1:]],
        named_patient=roles.patients.field.column if roles.patients else None,
        named_dates=[name for own in dates if len(own) == 1 for name in own],
        named_discharge=next((own.settings.get("discharge_date") for own in roles.kinds), None),
        used=names([own.column for own in roles.fields] + counts).union(*dates),
        outcomes=outcomes,
        counts=names(counts) | (outcomes if study.trials else frozenset()),
    )


def _measured(examined: Examined) -> Measured:
    roles, rows = examined.roles, examined.rows
    assert rows is not None
    outcomes = [own.column for kind in roles.kinds for own in kind.fields]
    for kind in roles.kinds:
        for number, values in kind.values.items():
            if (family := family_of(roles.outcomes[number])).has_events:
                events, time = (_column_of(examined, values[own]) for own in ("y", "exposure"))
                return Measured(
                    fragment("screening/duplicates/events", value=all_of([events])),
                    count_where(rows, values["y"] > 0) if kind in examined.sound else 0,
                    outcomes,
                    time if family.is_timed else None,
                    bool(examined.cluster),
                )
    return Measured(Sql("0"), 0, outcomes, None, bool(examined.cluster))


def _column_of(examined: Examined, value: pl.Expr) -> Column | None:
    keys = value.meta.root_names()
    return next((own.column for own in examined.roles.fields if own.key in keys[:1]), None)


def _of_files(scope: Scope, files: list[RepeatedFile]) -> Finding | None:
    """It offers no flag, as rows picked by their place would be others after the next load."""
    copied = " OR ".join(
        f"rowid BETWEEN {own.first} AND {own.first + own.rows - 1}" for own in files
    )
    condition = Sql(f"{scope.condition} AND ({copied})")
    copies = scope.table.query("screening/duplicates/count", "it", condition=condition).item()
    if not copies:
        return None
    names = in_words(repr(own.name) for own in files)
    return Finding(
        "repeated-file",
        seen=" ".join(own.sentence for own in files)
        + f" So {copies:,} of the study's {counted(scope.rows, 'row')} are copies.",
        impact=_impact(copies / scope.rows, copies),
        cure=f"Load the files again with --replace, and without {names}.",
        summary="The same records were loaded from more than one file.",
    )


def _of_stays(scope: Scope, stays: Stays, examined: Examined, cures: Cures) -> Finding:
    counts, share = stays.counts, stays.counts.extra_rows / scope.rows
    are_identical = not counts.other_contents
    if stays.is_inferred:
        sign = f"the same {in_words(repr(own.name) for own in (stays.id, *stays.details))}"
    else:
        sign = f"the same {stays.id.name!r}"
    seen = (
        f"{counts.repeated:,} of {counted(counts.stays, 'stay')} "
        f"{'has' if counts.repeated == 1 else 'have'} more than one row, with {sign}. "
    )
    if are_identical:
        seen += f"They are duplicates: {counts.extra_rows:,} of {scope.rows:,} rows repeat another."
    else:
        seen += f"That adds {counted(counts.extra_rows, 'row')}, as a join to another table can."
    impact = _impact(share, counts.extra_rows)
    if extra := round(counts.extra_events):
        seen += f" The extra rows hold {extra:,} of the {counts.events:,.0f} events."
        if 2 * share < extra / counts.events < 1 and extra > counts.extra_rows / 2:
            impact = _impact_on_rate(extra, counts.events)
    return Finding(
        "duplicate-rows" if are_identical else "repeated-stay-id",
        seen,
        impact,
        _stay_cure(scope, stays, examined, cures),
        summary="Some stays are in the records more than once.",
    )


def _stay_cure(scope: Scope, stays: Stays, examined: Examined, cures: Cures) -> str:
    counts = stays.counts
    order = _first_event(examined) if counts.other_outcomes else []
    kept = "one row for each stay" + ", with its first event" * bool(counts.other_outcomes)
    if order is not None and not counts.crowded:
        key = [own for own in (scope.cluster, stays.id, *stays.details) if own]
        unknown = [is_empty(own) for own in (stays.id, *stays.details[: stays.is_inferred])]
        if flag := cures.first_of_each(key, order, unknown):
            return f"To keep {kept}, add {flag}." + f" Or {_DERIVE}." * bool(counts.other_contents)
    return f"Export {kept}, or {_DERIVE}."


def _of_join(scope: Scope, join: Join, examined: Examined, cures: Cures) -> Finding:
    key = [own for own in scope.table.columns if own in (scope.cluster, *join.key)]
    key = key if scope.cluster in key else [*filter(None, [scope.cluster]), *key]
    cure = f"Export one row for each stay, with its id and its first event, or {_DERIVE}."
    order, uneventful = _first_event(examined), _has_no_event(examined)
    is_harmless = join.by_chance < max(FEW_EVENTS * join.rows, 1)
    if is_harmless and order and (flag := cures.first_of_each(key, order, uneventful)):
        cure = f"To keep one row for each stay, with its first event, add {flag}. Or {_DERIVE}."
    return Finding(
        "repeated-stay-id",
        f"{join.repeats:,} of the {join.rows:,} rows with an event repeat another in "
        f"{in_words(repr(own.name) for own in key)}, where chance gives about "
        f"{join.by_chance:,.0f}. Rows with no event repeat less often, so these seem to be "
        "duplicates of stays, as after a join to cultures.",
        _impact_on_rate(max(join.repeats - join.by_chance, 0), join.rows),
        cure,
        summary="Some stays with an event are in the records more than once.",
    )


def _has_no_event(examined: Examined) -> list[str]:
    """The condition, as a user would write it, for the first outcome."""
    number, outcome = next(iter(examined.roles.outcomes.items()))
    if outcome.event_date:
        return [is_empty(examined.table.column("--event-date", outcome.event_date))]
    event = _column_of(examined, examined.roles.kinds[0].values[number]["y"])
    return [f"{event.typed}::INT = 0"] if event else []


def _first_event(examined: Examined) -> list[str] | None:
    """The order that puts a stay's first event first. None unless one row can stand for the stay,
    as it cannot for two outcomes, or for a count."""
    roles = examined.roles
    if len(roles.outcomes) != 1 or roles.counts.settings:
        return None
    ((number, outcome),) = roles.outcomes.items()
    family, values = family_of(outcome), roles.kinds[0].values[number]
    if not family.is_indicator:
        return None
    if outcome.event_date:
        return [f"{examined.table.column('--event-date', outcome.event_date).typed} NULLS LAST"]
    event, time = (_column_of(examined, values[own]) for own in ("y", "exposure"))
    return [f"{event.typed} DESC", *([time.typed] if time else [])] if event else None


def _of_rows(scope: Scope, found: Copies, cures: Cures) -> Finding:
    lost = found.by_chance
    is_harmless = lost is not None and lost < max(HARMLESS * found.rows, 1)
    divided = found.multiples and not found.are_all_copies and cures.divided(scope, found)
    if found.multiples and divided:
        cure = (
            f"Export each record once, or add {divided}. Of rows that are identical, that keeps "
            f"one in {found.multiples.times}, and so spares those that chance made. It leaves out "
            "nothing once the table's number of rows has changed."
        )
    elif is_harmless and (flag := cures.one_of_each(found)):
        cure = f"Export each record once, or add {flag}, which keeps one row of each."
    elif is_harmless:
        cure = "Keep one row of each, with DISTINCT in a query, or unique or drop_duplicates."
    else:
        cure = (
            "Export each record once, with its stay's id. Do not merge the identical rows, as many "
            "of them are different records."
        )
    surplus = found.surplus
    return Finding(
        "duplicate-rows",
        describe(scope, found),
        _impact(surplus or 0, round((surplus or 0) * found.rows)),
        cure,
        summary="More rows are identical than chance explains.",
        level="note" if surplus and surplus < SLIGHT else "doubt",
    )


def _impact_on_rate(extra: float, events: float) -> str:
    is_shown = extra > FEW_RECORDS and 0.01 < extra / events < 1
    size = f" about {extra / (events - extra):.0%}" if is_shown else ""
    return f"The event rate is{size} too high, which overstates power."


def _impact(share: float, copies: int) -> str:
    """`share` is the copies' share of the records."""
    size = f" about {share / (1 - share):.0%}" if copies > FEW_RECORDS and 0.01 < share < 1 else ""
    return f"The extract seems{size} larger than it is, which overstates power."
