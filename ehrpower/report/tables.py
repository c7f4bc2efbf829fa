"""Lays out a run's numbers as tables of text, for the terminal, notebooks and reports alike."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product

import polars as pl

from ehrpower.errors import listed
from ehrpower.outcomes.effects import effect_of, effect_type_of
from ehrpower.report.aims import (
    effect_cells,
    effect_headings,
    effect_label,
    scale_heading,
    size_words,
)
from ehrpower.report.drift import drift_heading, drift_label, drift_line, drift_words
from ehrpower.report.hypotheses import ADJUSTMENTS, margin_words
from ehrpower.report.phrases import EXACT, INTERVAL, Row, percent, share
from ehrpower.report.ratios import other_cell, other_heading, ratio_note
from ehrpower.report.solutions import heading_of, value_words
from ehrpower.report.wording import words_of
from ehrpower.results.families import members_of
from ehrpower.results.records import StoredRun, assumed_in, under
from ehrpower.study.conditions import TREATED
from ehrpower.study.lengths import follows_dates
from ehrpower.study.model import Outcome
from ehrpower.study.outcomes import analyses_of

_HEADINGS = {"outcome": "Outcome", "analysis": "Analysis", "contrast": "Contrast"}


@dataclass(frozen=True)
class Table:
    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    keys: int = 1
    """How many of the first columns say what a row is."""
    note: str = ""


@dataclass(frozen=True)
class Facts:
    pairs: Sequence[tuple[str, str]]


def as_text(table: Table) -> str:
    lines = [[cell.replace("\n", ", ") for cell in row] for row in (table.headings, *table.rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    rows = ("  ".join(map(str.rjust, row, widths)) for row in lines)
    return "\n".join([table.title, *rows, *[table.note] * bool(table.note)])


def main_tables(run: StoredRun) -> list[Table]:
    """What the run was for, in as few tables as it takes."""
    if run.solution:
        return [points_table(run)]
    return [*power_tables(run, is_compact=True), *joint_tables(run)]


def power_tables(run: StoredRun, is_compact: bool = False) -> Iterator[Table]:
    """A row for each effect, and a column for each outcome. If there are more analyses than
    outcomes, a compact table has a column for each analysis."""
    first, *others = _power_tables(run, is_compact)
    ratios = "" if words_of(run).is_for_readers else ratio_note(run, run.outcomes)
    yield replace(first, note="\n".join(filter(None, [first.note, ratios, drift_line(run)])))
    yield from others


def _power_tables(run: StoredRun, is_compact: bool) -> Iterator[Table]:
    each, across = _axes(run, is_compact)
    for (name,), rows in run.power.group_by(each, maintain_order=True):
        title = f"{_subject(run, each, name)}, {EXACT}"
        yield from _tables(title, run, rows, across, power_cell)
        rows = rows.filter(~pl.col("outer_low").has_nulls().over("drift"))
        wider = rows.with_columns(ci_low="outer_low", ci_high="outer_high", failures=0)
        title = "The same, with intervals that add the extract's own uncertainty"
        yield from _tables(title, run, wider, across, power_cell)


def upper_end_tables(run: StoredRun) -> Iterator[Table]:
    """Power under the most drift that the extract cannot rule out."""
    each, across = _axes(run, is_compact=True)
    rows = run.power.filter(pl.col("upper_drift_power").is_not_null().any().over("drift"))
    ends = {"ci_low": "upper_drift_low", "ci_high": "upper_drift_high"}
    rows = rows.with_columns(power="upper_drift_power", **ends, failures=0)
    for (name,), own in rows.group_by(each, maintain_order=True):
        title = f"{_subject(run, each, name)} at the upper end of the measured drift, {EXACT}"
        yield from _tables(title, run, own, across, power_cell, names_drift=False)


def joint_tables(run: StoredRun) -> Iterator[Table]:
    """A row for each family of tests, with every outcome's effect in it unless they are alike."""
    if run.joint_power.is_empty():
        return
    members, drift, words = members_of(run.outcomes), drift_heading(run.drifts), words_of(run)
    are_alike = len({(own.effect_type, own.effects) for own in run.outcomes}) == 1
    shown = run.outcomes[: 1 if are_alike else None]
    keys = [f"{scale_heading(run, [own])}: {words.outcome(own.name)}" for own in shown]
    keys = effect_headings(run, run.outcomes) if are_alike else keys
    headings = [*filter(None, [drift]), *keys, "All reject", "Any rejects"]
    for (analysis,), rows in run.joint_power.group_by("analysis", maintain_order=True):
        family, lines = members.filter(analysis=pl.lit(analysis)), []
        for assumed in run.drifts:
            for (effect,), rules in under(rows, assumed).group_by("effect", maintain_order=True):
                sizes = dict(family.filter(effect=effect)["outcome", "own_effect"].rows())
                labels = [effect_label(run, [own], sizes[own.name]) for own in shown]
                labels = effect_cells(run, run.outcomes, effect) if are_alike else labels
                cells = map(power_cell, rules.to_dicts())
                lines.append([*drift_label(assumed, drift), *labels, *cells])
        names = listed(map(words.analysis, family["own_analysis"].unique(maintain_order=True)))
        count = len(run.outcomes) * len(run.contrasts)
        title = f"Joint power of {names}, over {count} tests{_adjustment(run)}, {EXACT}"
        yield Table(title, headings, lines, len(headings) - 2, fixed_note(run, run.outcomes))


def _subject(run: StoredRun, each: str, name: str) -> str:
    """A table is of `each` outcome or analysis."""
    words = words_of(run)
    whose = f"of {words.analysis(name)}" if each == "analysis" else f"for {words.outcome(name)}"
    return f"Power {whose}{_adjustment(run)}"


def _adjustment(run: StoredRun) -> str:
    if not ((name := run.study.adjust) and len(run.joint_power)):
        return ""
    if not words_of(run).is_for_readers:
        return f" ({name})"
    return " (tested in a fixed sequence)" if name == "sequence" else f" (by {ADJUSTMENTS[name]})"


def _margin_note(run: StoredRun, outcomes: Sequence[Outcome]) -> str:
    """Without it, power at no effect would pass for a type I error."""
    claims = [
        f"{margin_words(run, own)} for {words_of(run).outcome(own.name)}"
        for own in outcomes
        if own.margin is not None
    ]
    return f"A rejection shows {listed(claims)}." if claims else ""


def _family_note(run: StoredRun, outcomes: Sequence[Outcome]) -> str:
    members = members_of(run.outcomes)
    repeated = members.filter(pl.struct("outcome", "own_analysis", "own_effect").is_duplicated())
    named = words_of(run).outcome
    names = [named(own.name) for own in outcomes if own.name in repeated["outcome"]]
    if not (run.study.adjust and names):
        return ""
    return (
        f"Where a row of {listed(names)} is paired with several of "
        f"{named(run.outcomes[0].name)}'s, it is adjusted together with the last of them."
    )


def fixed_note(run: StoredRun, outcomes: Sequence[Outcome]) -> str:
    owners: dict[str, list[str]] = {}
    words = words_of(run)
    for outcome in outcomes:
        for name, size in effect_of(outcome).fixed.items():
            clause = f"{words.condition(name)} has {size_words(run, outcome, size)}"
            owners.setdefault(clause, []).append(words.outcome(outcome.name))
    clauses = [
        text + f" for {listed(names)}" * (len(names) < len(outcomes))
        for text, names in owners.items()
    ]
    if not (clauses and words.is_for_readers):
        return f"In every row, {listed(clauses)}." if clauses else ""
    fixed = {name for own in outcomes for name in effect_of(own).fixed}
    free = listed(words.condition(own) for own in run.schedule.conditions if own not in fixed)
    return (
        f"The sizes listed are those of {free}. " * bool(free) + f"Throughout, {listed(clauses)}."
    )


def comparison_tables(run: StoredRun, is_compact: bool = False) -> Iterator[Table]:
    (each, across), words = _axes(run, is_compact), words_of(run)
    for (name, reference), rows in run.comparisons.group_by(each, "reference", maintain_order=True):
        subject = f"Power for {words.outcome(name)}: each analysis"
        subject = words.opening(words.analysis(name)) if each == "analysis" else subject
        title = f"{subject} minus {words.analysis(reference)}, in points, with paired {INTERVAL}s"
        yield from _tables(title, run, rows, across, _difference)


def points_table(run: StoredRun) -> Table:
    is_twice, first = (
        run.solved_for == "effect" and not words_of(run).is_for_readers,
        run.outcomes[:1],
    )

    def cells(value: float) -> list[str]:
        return [value_words(run, value), *(other_cell(first, value) if is_twice else ())]

    rows = [
        [*cells(row["value"]), f"{row['replicates']:,}", power_cell(row)]
        for row in run.points.sort("value").iter_rows(named=True)
    ]
    under_drift = f" {drift_words(run.drifts[0])}" * follows_dates(run.study)
    keys = [heading_of(run), *other_heading(first) * is_twice]
    title = f"Points tried{under_drift}, {EXACT}"
    return Table(title, [*keys, "Replicates", "Power"], rows, len(keys), drift_line(run))


def power_cell(row: Row) -> str:
    if row["power"] is None:
        return "all fits failed"
    text = f"{percent(row['power'])}% ({percent(row['ci_low'])}-{percent(row['ci_high'])})"
    return f"{text}\n{row['failures']:,} failed" if row.get("failures") else text


def _axes(run: StoredRun, is_compact: bool) -> tuple[str, str]:
    """What each table is of, and what each column is."""
    most = max(len(analyses_of(own)) for own in run.outcomes)
    is_turned = is_compact and most > len(run.outcomes)
    return ("outcome", "analysis") if is_turned else ("analysis", "outcome")


def _tables(
    title: str,
    run: StoredRun,
    rows: pl.DataFrame,
    across: str,
    cell: Callable[[Row], str],
    names_drift: bool = True,
) -> Iterator[Table]:
    """Columns share a table if they share their effects."""
    cells = {
        (own[across], own["contrast"], assumed_in(own), own["effect"]): cell(own)
        for own in rows.to_dicts()
    }
    drift, names = drift_heading(run.drifts) if names_drift else None, run.contrasts != [TREATED]
    drifts, words = [own for own in run.drifts if len(under(rows, own))], words_of(run)
    alike: dict[tuple[str, tuple[float, ...]], dict[str, Outcome]] = {}
    for row in rows.unique(across, maintain_order=True).to_dicts():
        own = run.outcome(row["outcome"])
        alike.setdefault((str(own.effect_type), effect_of(own).sizes), {})[row[across]] = own
    for (_, effects), columns in alike.items():
        shown = list({own.name: own for own in columns.values()}.values())
        lines = [
            [
                *[words.contrast_heading(contrast)] * names,
                *drift_label(assumed, drift),
                *effect_cells(run, shown, effect),
            ]
            + [cells[own, contrast, assumed, effect] for own in columns]
            for contrast, assumed, effect in product(run.contrasts, drifts, effects)
        ]
        headings = [
            *["Contrast"] * names,
            *filter(None, [drift]),
            *effect_headings(run, shown),
            *(_heading(run, across, own) for own in columns),
        ]
        note = " ".join(
            filter(None, [each(run, shown) for each in (fixed_note, _margin_note, _family_note)])
        )
        yield Table(title, headings, lines, len(headings) - len(columns), note)


def _difference(row: Row) -> str:
    if row["difference"] is None:
        return "unknown"
    difference, low, high = (100 * row[key] for key in ("difference", "ci_low", "ci_high"))
    return f"{difference:+.1f} ({low:+.1f} to {high:+.1f})"


def failure_words(run: StoredRun) -> str:
    counts = run.points if run.solution else run.power
    failed, fits = int(counts["failures"].sum()), int(counts["replicates"].sum())
    if not failed:
        return f"None of the {fits:,} fits failed."
    return (
        f"{failed:,} of {fits:,} fits failed ({percent(failed / fits)}%). Each counts as no "
        "rejection, which can only lower the power."
    )


def failure_table(run: StoredRun) -> Table | None:
    def causes(row: Row) -> str:
        found = run.failures_of(row)["status", "count"].rows()
        return ", ".join(f"{status} ({count:,})" for status, count in found)

    rows = [
        [
            *_labels(run, row),
            effect_type_of(run.outcome(row["outcome"])).label(row["effect"]),
            f"{row['failures']:,} of {row['replicates']:,}",
            causes(row),
        ]
        for row in run.power.filter(pl.col("failures") > 0).to_dicts()
    ]
    keys = [*_keys(run).values(), "Effect"]
    title = "Scenarios with failed fits" + ", at the last point tried" * bool(run.solution)
    return Table(title, [*keys, "Failed", "Causes"], rows, len(keys)) if rows else None


def no_effect_table(run: StoredRun) -> Table | None:
    alpha, keys = run.study.alpha, _keys(run).values()

    def verdict(row: Row) -> str:
        if row["power"] is None:
            return "unknown"
        if row["is_inflated"]:
            return "too high"
        return "lower" if row["ci_high"] < alpha else "consistent"

    # A contrast can be null at several sizes, as B-A is wherever the two have the same.
    names_size = any(
        row["effect"] != effect_type_of(run.outcome(row["outcome"])).none for row in run.levels
    )
    rows = [
        [
            *_labels(run, row),
            *[effect_type_of(run.outcome(row["outcome"])).label(row["effect"])] * names_size,
            power_cell(row),
            verdict(row),
        ]
        for row in run.levels
    ]
    null = "a true null hypothesis" if names_size else "with no effect"
    title = f"Trials that rejected {null}, {EXACT}"
    headings = [*keys, *["Effect"] * names_size, "Rejected", f"Against {share(alpha)}"]
    notes = ["These are the rejections before any adjustment for multiplicity."] * bool(
        _adjustment(run)
    )
    notes += [f"The verdicts allow for there being {len(rows)} checks."] * (len(rows) > 1)
    return Table(title, headings, rows, len(headings) - 2, " ".join(notes)) if rows else None


def _keys(run: StoredRun) -> dict[str, str]:
    """Column -> its heading, for those that tell scenarios apart. A phone has room for few."""
    keys = {key: own for key, own in _HEADINGS.items() if run.power[key].n_unique() > 1}
    keys |= {"drift": str(drift_heading(run.drifts))} if run.drifts[1:] else {}
    return keys or {"outcome": _HEADINGS["outcome"]}


def _heading(run: StoredRun, key: str, name: str) -> str:
    """Of an outcome, an analysis or a contrast."""
    words = words_of(run)
    ways = words.outcome_heading, words.analysis_heading, words.contrast_heading
    return dict(zip(_HEADINGS, ways, strict=True))[key](name)


def _labels(run: StoredRun, row: Row) -> list[str]:
    return [
        drift_label(assumed_in(row), heading)[0] if key == "drift" else _heading(run, key, row[key])
        for key, heading in _keys(run).items()
    ]
