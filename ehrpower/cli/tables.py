"""Lays out a run's numbers: a row for each effect, and a column for each outcome."""

from collections.abc import Callable, Iterator
from typing import Any

import polars as pl
from rich import box
from rich.table import Table

from ehrpower.analyses.catalogue import analyses_of
from ehrpower.cli.messages import plain
from ehrpower.resampling.effects import EFFECT_TYPES
from ehrpower.results.records import StoredRun
from ehrpower.results.tallies import CONFIDENCE
from ehrpower.results.verdicts import percent


def power_tables(run: StoredRun) -> Iterator[tuple[str, Table]]:
    """Each with its title."""
    for analysis in dict.fromkeys(name for own in run.outcomes for name in analyses_of(own)):
        for table in _tables(run, run.power.filter(analysis=pl.lit(analysis)), _power):
            yield f"Power of {analysis}, with exact {CONFIDENCE:.0%} intervals", table


def comparison_tables(run: StoredRun) -> Iterator[tuple[str, Table]]:
    for (analysis, reference), rows in run.comparisons.group_by(
        "analysis", "reference", maintain_order=True
    ):
        title = f"{analysis} minus {reference}, in points, with paired {CONFIDENCE:.0%} intervals"
        for table in _tables(run, rows, _difference):
            yield title, table


def ruled(*headings: str) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for heading in headings:
        table.add_column(plain(heading), justify="right", overflow="fold")
    return table


def _tables(
    run: StoredRun, rows: pl.DataFrame, cell: Callable[[dict[str, Any]], str]
) -> Iterator[Table]:
    """Outcomes share a table if they share their effects."""
    cells = {(row["outcome"], row["effect"]): cell(row) for row in rows.iter_rows(named=True)}
    alike: dict[tuple[str, tuple[float, ...]], list[str]] = {}
    for own in run.outcomes:
        if own.name in rows["outcome"]:
            alike.setdefault((str(own.effect_type), own.effects or ()), []).append(own.name)
    for (name, effects), outcomes in alike.items():
        effect_type = EFFECT_TYPES[name]
        table = ruled(effect_type.heading, *outcomes)
        for effect in effects:
            table.add_row(effect_type.label(effect), *(cells[own, effect] for own in outcomes))
        yield table


def _power(row: dict[str, Any]) -> str:
    if row["power"] is None:
        return "all fits failed"
    text = f"{percent(row['power'])}% ({percent(row['ci_low'])}-{percent(row['ci_high'])})"
    return f"{text}\n{row['failures']:,} failed" if row["failures"] else text


def _difference(row: dict[str, Any]) -> str:
    if row["difference"] is None:
        return "unknown"
    difference, low, high = (100 * row[key] for key in ("difference", "ci_low", "ci_high"))
    return f"{difference:+.1f} ({low:+.1f} to {high:+.1f})"
