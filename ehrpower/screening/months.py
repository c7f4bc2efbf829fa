"""Holds the months that a study states against its records' dates."""

from collections.abc import Sequence
from math import ceil, floor

import numpy as np
import polars as pl

from ehrpower.database.gateway import Database
from ehrpower.design.designs import schedule_of
from ehrpower.errors import EhrpowerError, counted, listed
from ehrpower.extract.cluster_gaps import Short
from ehrpower.extract.coverage import TOLERANCE, Coverage, dropping, read_coverage
from ehrpower.extract.examination import Examined
from ehrpower.extract.gaps import Stretch, length, without
from ehrpower.extract.records import FEW_RECORDS
from ehrpower.extract.timeline import SLACK
from ehrpower.finding import Finding
from ehrpower.study.fields import REPLAY
from ehrpower.study.lengths import PHASES, follows_dates
from ehrpower.study.model import Study

# Clusters and gaps that a message lists.
MOST_LISTED = 3
# A short cluster whose --stratum-multiplier brings it to this share of its size was seen to.
MADE_UP = 0.85


def month_findings(database: Database, examined: Examined, study: Study) -> list[Finding]:
    if study.months_from_dates:
        return _beside_dates(examined, study)
    if not (found := read_coverage(examined, study)):
        return []
    stated, short = study.extract_months, _uncorrected(found, examined, study)
    cure, gaps = _cure(found, study, short), found.span.gaps * _counts_gaps(stated, found)
    is_heeded = bool(stated) and not follows_dates(study)
    differs, whole = is_heeded and not gaps and not _agrees(stated or 0, found), None
    if gaps or differs:
        whole = read_coverage(examined, study, is_filtered=False)
    if gaps and whole and not whole.span.gaps:  # The study's own filter makes them.
        gaps, differs = [], is_heeded
    at_ends = [own for own in short if not all(_is_inside(gap, found) for gap in own.gaps)]
    inside = [own for own in short if any(_is_inside(gap, found) for gap in own.gaps)]
    findings = [_differing(stated, found, whole, study, cure)] if stated and differs else []
    findings += [_uneven(at_ends, found, cure)] if at_ends else []
    return findings + ([_gapped(gaps, inside, found, cure)] if gaps or inside else [])


def _beside_dates(examined: Examined, study: Study) -> list[Finding]:
    """Of a study that takes its months from its dates, and also gives them in another way."""
    stated, findings = study.extract_months, []
    if not (stated or study.stratum_multiplier) or not (found := read_coverage(examined, study)):
        return []
    if stated and not _agrees(stated, found):
        findings.append(_set_aside(stated, found.span.months, found.column.name, is_meant=True))
    short = _in_trial(found, examined)
    if len(twice := _made_up(short, found, examined)) > len(short) / 2:
        findings.append(_made_up_twice(twice))
    return findings


def _counts_gaps(stated: float | None, found: Coverage) -> bool:
    """Whether the study's months, if it has any, take in the gaps that all clusters have."""
    empty = length(found.span.gaps)
    return not stated or empty / 2 < stated - found.span.months < empty + TOLERANCE * stated


def restated_findings(examined: Examined, asked: Study, study: Study) -> list[Finding]:
    """`study` is the one that was `asked`, with the months of its dates if its drift needs them."""
    stated, months = asked.extract_months, study.extract_months
    if not (stated and months and stated != months and examined.rows is not None):
        return []
    found = read_coverage(examined, study)
    return [_set_aside(stated, months, str(study.date), bool(found and _agrees(stated, found)))]


def _agrees(stated: float, found: Coverage) -> bool:
    """With the whole extract, or with most of its clusters."""
    span, slack = found.span, max(TOLERANCE * found.span.months, SLACK)
    same = sum(abs(stated / own.months - 1) <= TOLERANCE for own in found.short)
    least, most = min(span.least, span.months - slack), max(span.most, span.months + slack)
    return least <= stated <= most or same > found.clusters / 2


def _is_inside(gap: Stretch, found: Coverage) -> bool:
    return found.span.start < gap[0] and gap[1] < found.span.end


def _uncorrected(found: Coverage, examined: Examined, study: Study) -> list[Short]:
    """The short clusters that the trial has, and draws too few records from."""
    short = _in_trial(found, examined)
    if short and study.drift == (REPLAY,) and not any(study.period_sd):
        short = [own for own in _lacking_in_replay(found, study) if own in short]
    made_up = {own.label for own in _made_up(short, found, examined)}
    return [own for own in short if own.label not in made_up]


def _in_trial(found: Coverage, examined: Examined) -> list[Short]:
    """The short clusters that have records left."""
    if not found.short or examined.rows is None:
        return []
    labels = set(examined.rows[examined.roles.units[0].key].unique())
    return [own for own in found.short if own.label in labels]


def _made_up(short: list[Short], found: Coverage, examined: Examined) -> list[Short]:
    """Those that a --stratum-multiplier brings up to about their size in all the months."""
    rows, roles = examined.rows, examined.roles
    if not (short and roles.multiplier and rows is not None):
        return []
    mean = (roles.multiplier.value * pl.col("records")).sum() / pl.col("records").sum()
    means = dict(rows.group_by(roles.units[0].key).agg(mean=mean).rows())
    labels = {own.label for own in found.short}
    usual = np.median([own for label, own in means.items() if own and label not in labels] or [1])
    return [
        own
        for own in short
        if (raised := (means[own.label] or 0) / usual) > 1.01
        if raised * own.months >= MADE_UP * found.span.months
    ]


def _lacking_in_replay(found: Coverage, study: Study) -> list[Short]:
    try:
        times = float(sum(schedule_of(study).multipliers))
    except EhrpowerError:  # `check` goes on past a design that cannot be run.
        return []
    return found.lacking_last(times * found.span.months)


def _cure(found: Coverage, study: Study, short: list[Short]) -> str:
    """One for all of these findings, so that following any of them settles the others."""
    key = "--months-from-dates" + " in place of --extract-months" * (
        bool(study.extract_months) and not follows_dates(study)
    )
    if not short:
        return f"Pass {key}, or state --extract-months {found.span.months:g}."
    is_replayed = REPLAY in (study.drift or ())
    hopeless = {
        own.label: own
        for own in found.too_short + (_lacking_in_replay(found, study) if is_replayed else [])
    }
    why = "cannot be replayed" if is_replayed else "have too little to go by"
    rest = f" Those that {why} need {dropping([*hopeless.values()], study)} as well." * bool(
        hopeless
    )
    return (
        f"Pass {key}, which draws each cluster at its own records a month, or export the missing "
        f"months.{rest}"
    )


def _set_aside(stated: float, months: float, column: str, is_meant: bool) -> Finding:
    return Finding(
        "months-differ",
        f"--extract-months is {stated:g}, but the dates in {column!r} cover {_months(months)}.",
        "The run goes by the dates. Its answer is for another trial if the records are not those "
        "that were meant.",
        f"If they are, leave out --extract-months, or state --extract-months {months:g}.",
        "The study states other months for the extract than its dates cover.",
        "note" if is_meant else "doubt",
    )


def _differing(
    stated: float, found: Coverage, whole: Coverage | None, study: Study, cure: str
) -> Finding:
    span = found.span
    seen = (
        f"The study takes the extract to cover {_months(stated)}, but the dates in "
        f"{found.column.name!r} of its {counted(found.records, 'record')} cover "
        f"{_months(span.months)}, {_stretches(without((span.start, span.end), span.gaps))}."
    )
    if whole and whole.span.months > (1 + TOLERANCE / 2) * span.months:
        seen += (
            f" The whole table has {_months(whole.span.months)}, and the study leaves out the rest."
        )
    ratio = span.months / stated
    if study.period_months or any(getattr(study, f"{own}_months") for own in PHASES):
        size = f"{ratio:.0%} of the records" if ratio < 2 else f"{ratio:.3g} times the records"
        way = "overstates" if ratio > 1 else "understates"
        impact = f"Each period is drawn with {size} that its months would bring, which {way} power."
    else:
        way = "longer" if ratio > 1 else "shorter"
        impact = f"The trial that is simulated is {way} than its months say: {ratio:.0%} of them."
    amount = "more" if ratio > 1 else "fewer"
    summary = f"The records' dates cover {amount} months than the study states."
    return Finding("months-differ", seen, impact, cure, summary)


def _made_up_twice(short: list[Short]) -> Finding:
    return Finding(
        "uneven-months",
        "--stratum-multiplier and --months-from-dates both make up for the missing months of "
        f"{counted(len(short), 'cluster')}.",
        "Such a cluster is drawn with more records than it would bring, which overstates power.",
        "Take the months out of --stratum-multiplier, or pass --no-months-from-dates and state "
        "--extract-months.",
        "Some clusters' missing months are made up for twice.",
    )


def _uneven(short: list[Short], found: Coverage, cure: str) -> Finding:
    span = found.span

    def example(own: Short) -> str:
        has = _stretches(without((span.start, span.end), own.gaps))
        return f"{_name(own)} has {_months(own.months)}, {has}"

    return Finding(
        "uneven-months",
        f"The dates in {found.column.name!r} cover {_months(span.months)}, but the records of "
        f"{len(short):,} of the {found.clusters:,} clusters start late or end early: "
        f"{_examples([*map(example, _worst(short))], len(short))}.",
        _impact(found, short, 0),
        cure,
        "Some clusters have records for only part of the extract's months.",
    )


def _gapped(gaps: list[Stretch], short: list[Short], found: Coverage, cure: str) -> Finding:
    def example(own: Short) -> str:
        lacks = [gap for gap in own.gaps if _is_inside(gap, found)]
        return f"{_name(own)} has next to none {_stretches(lacks)}"

    parts = [
        f"every cluster has next to no records {_stretches(gaps)}, so that the extract covers "
        f"{_months(found.span.months)}"
    ] * bool(gaps)
    parts += [
        f"the records of {len(short):,} of the {found.clusters:,} clusters stop and start again: "
        f"{_examples([*map(example, _worst(short))], len(short))}"
    ] * bool(short)
    whose = "All clusters" if gaps else "Some clusters"
    return Finding(
        "feed-gap",
        f"By the dates in {found.column.name!r}, {', and '.join(parts)}.",
        _impact(found, short, length(gaps)),
        cure,
        f"{whose} have next to no records in a stretch between their first and their last.",
    )


def _impact(found: Coverage, short: list[Short], shared: float) -> str:
    """`shared` is the length of the gaps that all clusters have, if the study counts those."""
    months = found.span.months
    lacking = sum(own.records * (months / own.months - 1) for own in short)
    kept = found.records / (found.records + lacking) * months / (months + shared)
    share = "under 1%" if kept > 0.99 else f"about {1 - kept:.0%}"
    sizes = " It also misstates the clusters' sizes." * bool(short)
    return (
        f"Counting the empty months leaves the trial short of {share} of its records, which "
        f"understates power.{sizes}"
    )


def _name(own: Short) -> str:
    return repr(own.label) if own.records > FEW_RECORDS else "one"


def _worst(short: list[Short]) -> list[Short]:
    return sorted(short, key=lambda own: (own.months, -own.records))[:MOST_LISTED]


def _examples(shown: list[str], count: int) -> str:
    shown = [*dict.fromkeys(shown)]  # Those with no name can read alike.
    return "; ".join(shown) + f"; and {count - len(shown):,} more" * (count > len(shown))


def _months(months: float) -> str:
    return f"{months:.4g} month{'s' * (months != 1)}"


def _stretches(stretches: Sequence[Stretch]) -> str:
    """By their calendar months, which give away no record's date."""

    def words(stretch: Stretch) -> str:
        first = floor(stretch[0] + SLACK)
        last = max(ceil(stretch[1] - SLACK) - 1, first)
        start, end = np.datetime64(first, "M"), np.datetime64(last, "M")
        return f"in {start}" if first == last else f"from {start} to {end}"

    more = len(stretches) - MOST_LISTED
    return listed(
        [*map(words, stretches[:MOST_LISTED]), *[f"in {more} more stretches"] * (more > 0)]
    )
