"""Prints a run."""

import json
import sys

import polars as pl
from rich.console import Console
from rich.table import Table

from ehrpower.cli.flags import Format
from ehrpower.cli.messages import plain, say
from ehrpower.cli.tables import comparison_tables, points_table, power_tables
from ehrpower.results.assumptions import assumptions
from ehrpower.results.files import csv_text
from ehrpower.results.records import StoredRun
from ehrpower.results.solutions import solution_facts, solution_words
from ehrpower.results.tallies import CONFIDENCE
from ehrpower.results.verdicts import run_warnings

# Files and pipes have no width to fold lines at.
UNLIMITED = 10_000


def print_run(run: StoredRun, output: Format) -> None:
    console = console_for(output)
    print_table(console, under_headings(assumptions(run)))
    if run.solution:
        facts = solution_facts(run)
        print_data(output, facts | {"points": run.points.to_dicts()}, pl.DataFrame([facts]))
        console.print(plain(f"\nPoints tried, with exact {CONFIDENCE:.0%} intervals", "bold"))
        print_table(console, points_table(run))
        console.print(plain(f"\n{solution_words(run)}", "bold"), soft_wrap=True)
    else:
        print_data(output, run.power.to_dicts(), run.power)
    if run.replicates and not run.solution:
        tables = list(power_tables(run)) if output == Format.table else []
        for title, table in [*tables, *comparison_tables(run)]:
            console.print(plain(f"\n{title}", "bold"))
            print_table(console, table)
        if tables:
            console.print(plain(_failures(run)))
    sys.stdout.flush()
    for warning in run_warnings(run):
        say(warning, "Warning")


def console_for(output: Format) -> Console:
    """Standard output holds only the chosen format, so with JSON or CSV the words go to error."""
    console = Console(stderr=output != Format.table)
    if not console.is_terminal:
        console.width = UNLIMITED
    return console


def print_data(output: Format, as_json: object, as_csv: pl.DataFrame) -> None:
    if output == Format.json:
        print(json.dumps(as_json, indent=2))
    elif output == Format.csv:
        sys.stdout.buffer.write(csv_text(as_csv).encode())


def print_table(console: Console, table: Table) -> None:
    with console.capture() as capture:
        console.print(table)
    console.file.writelines(f"{line.rstrip()}\n" for line in capture.get().splitlines())


def under_headings(lines: list[tuple[str, str]]) -> Table:
    table = Table.grid(padding=(0, 2))
    table.add_column(no_wrap=True)
    table.add_column(overflow="fold")
    for heading, text in lines:
        table.add_row(plain(heading, "bold"), plain(text))
    return table


def _failures(run: StoredRun) -> str:
    total = f"Failed fits: {run.power['failures'].sum():,} of {run.power['replicates'].sum():,}"
    causes = run.failures.select("status", "count").group_by("status").sum().sort("status")
    detail = ", ".join(f"{count:,} {status}" for status, count in causes.rows())
    first = "".join(
        f"\nThe first error: {text}" for text in run.failures["message"].drop_nulls()[:1]
    )
    return f"\n{total} ({detail}), counted as no rejection{first}" if detail else f"\n{total}"
