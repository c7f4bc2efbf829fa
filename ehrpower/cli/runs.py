"""The commands that print and name stored runs."""

from typing import Annotated

import typer

from ehrpower import api
from ehrpower.cli.flags import OneGrid, OneRun, Results, RunOn, SomeRuns, stored_in
from ehrpower.cli.output import Format, OutputFormat, print_out, say


def show(
    db: RunOn = None,
    run: OneRun = None,
    grid: OneGrid = None,
    results: Results = None,
    output: OutputFormat = Format.table,
) -> None:
    """Print a stored run, or the grid that it is a point of.

    \b
    Examples:
      ehrpower show --db extract.duckdb
      ehrpower show --db extract.duckdb --run 1 --format csv > power.csv
    """
    from ehrpower.api.grid import stored_grid

    path = stored_in(db, results)
    if found := stored_grid(path, grid, run):
        stored, printout = found.runs, api.terminal.grid_printout(found, output)
    else:
        stored = [api.runs.stored_run(path, run)]
        printout = api.terminal.run_printout(stored[0], output)
    print_out(api.closing.closed(printout, stored), output)


def runs(db: RunOn = None, results: Results = None, output: OutputFormat = Format.table) -> None:
    """List the stored runs.

    \b
    Example:
      ehrpower runs --db extract.duckdb
    """
    print_out(
        api.terminal.list_printout(api.runs.stored_runs(stored_in(db, results)), output), output
    )


def label(
    text: Annotated[str, typer.Argument(metavar="TEXT", help='"" takes the label away.')],
    db: RunOn = None,
    run: OneRun = None,
    results: Results = None,
) -> None:
    """Name a stored run, for tables, reports and --run.

    \b
    Example:
      ehrpower label "18 months" --db extract.duckdb --run 2
    """
    run_id, name = api.runs.label_run(stored_in(db, results), run, text)
    say(f"Run {run_id} {f'is labelled {name!r}' if name else 'has no label'}.", out=True)


def compare(
    db: RunOn = None,
    run: SomeRuns = None,
    results: Results = None,
    output: OutputFormat = Format.table,
) -> None:
    """Print several runs' power in one table, and how they differ. By default, all runs.

    \b
    Examples:
      ehrpower compare --db extract.duckdb
      ehrpower compare --db extract.duckdb --run parallel,crossover --format csv
    """
    stored = api.runs.stored_runs(stored_in(db, results), run)
    print_out(api.closing.closed(api.terminal.comparison_printout(stored, output), stored), output)
