"""Prints a run."""

import json
import sys
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from ehrpower.cli.flags import Format
from ehrpower.cli.messages import plain, say
from ehrpower.resampling.effects import EFFECT_TYPES
from ehrpower.results.assumptions import assumptions
from ehrpower.results.files import csv_text
from ehrpower.results.records import StoredRun
from ehrpower.results.tallies import CONFIDENCE
from ehrpower.results.verdicts import percent, power_warnings

# Files and pipes have no width to fold lines at.
UNLIMITED = 10_000


def print_run(run: StoredRun, output: Format) -> None:
    """Standard output holds only the chosen format, so with JSON or CSV the words go to error."""
    console = Console(stderr=output != Format.table)
    if not console.is_terminal:
        console.width = UNLIMITED
    _print(console, _assumptions(run))
    if output == Format.json:
        print(json.dumps(run.power.to_dicts(), indent=2))
    elif output == Format.csv:
        sys.stdout.buffer.write(csv_text(run.power).encode())
    elif run.replicates:
        for analysis in run.study.analysis or ():
            console.print(
                f"\nPower of {analysis}, with exact {CONFIDENCE:.0%} intervals", style="bold"
            )
            _print(console, _power_table(run, analysis))
        console.print(plain(_failures(run)))
    sys.stdout.flush()
    for warning in _warnings(run):
        say(warning, "Warning")


def _print(console: Console, table: Table) -> None:
    with console.capture() as capture:
        console.print(table)
    console.file.writelines(f"{line.rstrip()}\n" for line in capture.get().splitlines())


def _assumptions(run: StoredRun) -> Table:
    table = Table.grid(padding=(0, 2))
    table.add_column(no_wrap=True)
    table.add_column(overflow="fold")
    for heading, text in assumptions(run):
        table.add_row(plain(heading, "bold"), plain(text))
    return table


def _power_table(run: StoredRun, analysis: str) -> Table:
    """The paper's layout: a row for each effect, and a column for each outcome."""
    effect_type = EFFECT_TYPES[str(run.study.effect_type)]
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for heading in (effect_type.heading, *(outcome.name for outcome in run.study.outcomes)):
        table.add_column(plain(heading), justify="right", overflow="fold")
    for effect in run.study.effects or ():
        rows = run.power.filter(analysis=analysis, effect=effect).iter_rows(named=True)
        table.add_row(effect_type.label(effect), *map(_cell, rows))
    return table


def _cell(row: dict[str, Any]) -> str:
    if row["power"] is None:
        return "all fits failed"
    text = f"{percent(row['power'])}% ({percent(row['ci_low'])}-{percent(row['ci_high'])})"
    return f"{text}\n{row['failures']:,} failed" if row["failures"] else text


def _failures(run: StoredRun) -> str:
    total = f"Failed fits: {run.power['failures'].sum():,} of {run.power['replicates'].sum():,}"
    causes = run.failures.select("status", "count").group_by("status").sum().sort("status")
    detail = ", ".join(f"{count:,} {status}" for status, count in causes.rows())
    return f"\n{total} ({detail}), counted as no rejection" if detail else f"\n{total}"


def _warnings(run: StoredRun) -> list[str]:
    warnings = [*run.warnings, *([run.message] if run.message else [])]
    if run.replicates < run.study.replicates or run.status not in ("complete", "failed"):
        warnings += power_warnings(run)
        warnings.append(
            f"Run {run.run_id} is partial: it stopped after {run.replicates:,} of "
            f"{run.study.replicates:,} replicates. To get them all, run the study anew."
        )
    return warnings
