"""Lays out a run's numbers: a row for each effect, and a column for each outcome."""

from collections.abc import Callable, Iterator
from itertools import product
from typing import Any

import polars as pl
from rich import box
from rich.table import Table

from ehrpower.analyses.catalogue import analyses_of
from ehrpower.cli.messages import plain
from ehrpower.resampling.effects import EFFECT_TYPES
from ehrpower.results.records import StoredRun
from ehrpower.results.solutions import heading_of, value_words
from ehrpower.results.tallies import CONFIDENCE
from ehrpower.results.verdicts import percent


def power_tables(run: StoredRun) -> Iterator[tuple[str, Table]]:
    """Each with its title."""
    for analysis in dict.fromkeys(name for own in run.outcomes for name in analyses_of(own)):
        rows = run.power.filter(analysis=pl.lit(analysis))
        for table in _tables(run, rows, power_cell):
            yield f"Power of {analysis}, with exact {CONFIDENCE:.0%} intervals", table
        if not rows["outer_low"].has_nulls():
            wider = rows.with_columns(ci_low="outer_low", ci_high="outer_high", failures=0)
            for table in _tables(run, wider, power_cell):
                yield "The same, with intervals that add the extract's own uncertainty", table


def comparison_tables(run: StoredRun) -> Iterator[tuple[str, Table]]:
    for (analysis, reference), rows in run.comparisons.group_by(
        "analysis", "reference", maintain_order=True
    ):
        title = f"{analysis} minus {reference}, in points, with paired {CONFIDENCE:.0%} intervals"
        for table in _tables(run, rows, _difference):
            yield title, table


def points_table(run: StoredRun) -> Table:
    table = ruled(heading_of(run), "Replicates", "Power")
    for row in run.points.sort("value").iter_rows(named=True):
        table.add_row(value_words(run, row["value"]), f"{row['replicates']:,}", power_cell(row))
    return table


def ruled(*headings: str) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for heading in headings:
        table.add_column(plain(heading), justify="right", overflow="fold")
    return table


def _tables(
    run: StoredRun, rows: pl.DataFrame, cell: Callable[[dict[str, Any]], str]
) -> Iterator[Table]:
    """Outcomes share a table if they share their effects."""
    cells = {
        (own["outcome"], own["period_sd"], own["effect"]): cell(own) for own in rows.to_dicts()
    }
    drifts = any(run.study.period_sd)
    alike: dict[tuple[str, tuple[float, ...]], list[str]] = {}
    for own in run.outcomes:
        if own.name in rows["outcome"]:
            alike.setdefault((str(own.effect_type), own.effects or ()), []).append(own.name)
    for (name, effects), outcomes in alike.items():
        effect_type = EFFECT_TYPES[name]
        table = ruled(*["Period SD"] * drifts, effect_type.heading, *outcomes)
        for sd, effect in product(run.study.period_sd, effects):
            labels = *[f"{sd:g}"] * drifts, effect_type.label(effect)
            table.add_row(*labels, *(cells[own, sd, effect] for own in outcomes))
        yield table


def power_cell(row: dict[str, Any]) -> str:
    if row["power"] is None:
        return "all fits failed"
    text = f"{percent(row['power'])}% ({percent(row['ci_low'])}-{percent(row['ci_high'])})"
    return f"{text}\n{row['failures']:,} failed" if row["failures"] else text


def _difference(row: dict[str, Any]) -> str:
    if row["difference"] is None:
        return "unknown"
    difference, low, high = (100 * row[key] for key in ("difference", "ci_low", "ci_high"))
    return f"{difference:+.1f} ({low:+.1f} to {high:+.1f})"
