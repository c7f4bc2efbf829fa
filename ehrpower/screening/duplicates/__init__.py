"""Finds records that are in the table more than once.

One slip gets one finding, from the surest sign of it: a file that was loaded twice, then a stay
that has several rows, and then rows that are identical.
"""

from collections.abc import Iterator
from contextlib import suppress

import polars as pl

from ehrpower.catalogue import FAMILIES
from ehrpower.database.gateway import Database
from ehrpower.database.text import Sql, listed, literal
from ehrpower.errors import EhrpowerError, counted
from ehrpower.errors import listed as in_words
from ehrpower.extract.examination import Examined
from ehrpower.extract.records import FEW_RECORDS, total
from ehrpower.extract.repeated_files import RepeatedFile, read_repeated_files
from ehrpower.extract.table import Column
from ehrpower.extract.two_samples import TwoSamples
from ehrpower.finding import Finding
from ehrpower.screening.duplicates.cures import Cures
from ehrpower.screening.duplicates.identical import Copies, describe, find_copies
from ehrpower.screening.duplicates.scope import Scope
from ehrpower.screening.duplicates.stays import Measured, Stays, find_stays
from ehrpower.study.model import Study

# Copies that are a smaller share of the records move no power, and get only a note.
SLIGHT = 0.001
# One row of each is advised only if that loses less than this share of the real records.
HARMLESS = 0.002


def duplicate_findings(database: Database, examined: Examined, study: Study) -> list[Finding]:
    if examined.roles.patients and examined.roles.patients.keeps_first:
        return []  # Each patient counts once, however many rows they have.
    findings = []
    with suppress(EhrpowerError):  # A view may fail in a column that the study does not use.
        for finding in _findings(database, examined, study):
            findings.append(finding)
            if finding.code not in (study.acknowledge or ()):
                break
    return findings


def _findings(database: Database, examined: Examined, study: Study) -> Iterator[Finding]:
    assert examined.rows is not None
    scope = _scope(examined, study)
    is_stored, files = read_repeated_files(database, scope.table)
    cures = Cures(scope.table, study, is_stored)
    if files and (finding := _of_files(scope, files, cures)):
        yield finding
        return
    measured = _measured(examined)
    stays = find_stays(scope, measured)
    if stays and not stays.are_distinct:
        yield (finding := _of_stays(scope, stays, measured, examined, cures))
        if finding.code == "duplicate-rows":
            return
    if stays and stays.are_distinct:
        return
    records = None
    if scope.cluster and not scope.counts:
        records = examined.rows.select(cluster=examined.roles.units[0].key, copies="records")
    if copies := find_copies(scope, records):
        yield _of_rows(scope, copies, cures)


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
        used=names([own.column for own in roles.fields] + counts).union(*dates),
        outcomes=outcomes,
        counts=names(counts) | (outcomes if study.trials else frozenset()),
    )


def _measured(examined: Examined) -> Measured:
    roles = examined.roles
    families = {number: FAMILIES[str(own.type)] for number, own in roles.outcomes.items()}
    events = [
        _column_of(examined, values["y"])
        for kind in roles.kinds
        for number, values in kind.values.items()
        if families[number].has_events
    ]
    outcomes = [own.column for kind in roles.kinds for own in kind.fields]
    is_timed = any(own.is_timed for own in families.values())
    return Measured(next(iter(events), None), outcomes, is_timed)


def _column_of(examined: Examined, value: pl.Expr) -> Column | None:
    keys = value.meta.root_names()
    return next((own.column for own in examined.roles.fields if own.key in keys[:1]), None)


def _of_files(scope: Scope, files: list[RepeatedFile], cures: Cures) -> Finding | None:
    spans = [f"BETWEEN {own.first} AND {own.first + own.rows - 1}" for own in files]
    copied = " OR ".join(f"rowid {span}" for span in spans)
    condition = Sql(f"{scope.condition} AND ({copied})")
    copies = scope.table.query("screening/duplicates/count", "it", condition=condition).item()
    if not copies:
        return None
    flag = cures.flag(" AND ".join(f"rowid NOT {span}" for span in spans))
    names = in_words(repr(own.name) for own in files)
    return Finding(
        "repeated-file",
        seen=" ".join(own.sentence for own in files)
        + f" So {copies:,} of the study's {counted(scope.rows, 'row')} are copies.",
        impact=_impact(copies / scope.rows, copies),
        cure=f"Load the files again without {names}{f', or add {flag}' * bool(flag)}.",
        summary="The same records were loaded from more than one file.",
    )


def _of_stays(
    scope: Scope, stays: Stays, measured: Measured, examined: Examined, cures: Cures
) -> Finding:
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
        if (added := extra / counts.events) > 2 * share and added < 1:
            size = f" about {added / (1 - added):.0%}" * (extra > FEW_RECORDS and added > 0.01)
            impact = f"The event rate is{size} too high, which overstates power."
    return Finding(
        "duplicate-rows" if are_identical else "repeated-stay-id",
        seen,
        impact,
        _stay_cure(scope, stays, examined, cures),
        summary="Some stays are in the records more than once.",
    )


def _stay_cure(scope: Scope, stays: Stays, examined: Examined, cures: Cures) -> str:
    order = _first_event(examined) if stays.counts.other_outcomes else []
    kept = "one row for each stay" + ", with its first event" * bool(stays.counts.other_outcomes)
    derive = "build the table from the stays and their events with `ehrpower derive`"
    if order is not None and not stays.counts.crowded:
        key = [own for own in (scope.cluster, stays.id, *stays.details) if own]
        needed = [stays.id, *stays.details[: stays.is_inferred]]
        if flag := cures.first_of_each(key, needed, ", ".join([*order, "rowid"])):
            other = f" Or {derive}." * bool(stays.counts.other_contents)
            return f"To keep {kept}, add {flag}.{other}"
    return f"Export {kept}, or {derive}."


def _first_event(examined: Examined) -> list[str] | None:
    """The order that puts a stay's first event first. None unless one row can stand for the stay,
    as it cannot for two outcomes, or for a count."""
    roles = examined.roles
    if len(roles.outcomes) != 1 or roles.counts.settings:
        return None
    ((number, outcome),) = roles.outcomes.items()
    family, values = FAMILIES[str(outcome.type)], roles.kinds[0].values[number]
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
    if divided:
        cure = f"Export each record once, or add {divided}, which spares the chance repeats."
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


def _impact(share: float, copies: int) -> str:
    """`share` is the copies' share of the records."""
    size = f" about {share / (1 - share):.0%}" if copies > FEW_RECORDS and 0.01 < share < 1 else ""
    return f"The extract seems{size} larger than it is, which overstates power."
