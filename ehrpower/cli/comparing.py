"""The commands that list, label and compare stored runs."""

from typing import Annotated

import typer

from ehrpower.cli.flags import Format, OutputFormat, Results
from ehrpower.cli.stored import OneRun, RunOn, SomeRuns, results_file
from ehrpower.errors import EhrpowerError


def runs(db: RunOn = None, results: Results = None, output: OutputFormat = Format.table) -> None:
    """List the stored runs.

    \b
    Example:
      ehrpower runs --db extract.duckdb
    """
    from ehrpower.cli.output import print_out
    from ehrpower.database.files import reading
    from ehrpower.report.terminal import list_printout
    from ehrpower.results.labels import run_ids
    from ehrpower.results.store import read_run

    with reading(results_file(db, results)) as database:
        stored = [read_run(database, run_id) for run_id in run_ids(database)]
    print_out(list_printout(stored, output), output)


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
    from ehrpower.cli.messages import say
    from ehrpower.database.files import reading, writing
    from ehrpower.results.labels import checked_label, find_run, set_label

    path, name = results_file(db, results), checked_label(text)
    with reading(path) as database:  # Opening it to write would create a missing file.
        run_id = find_run(database, run)
    with writing(path, for_results=False) as database:
        set_label(database, run_id, name)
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
    from ehrpower.cli.output import print_out
    from ehrpower.database.files import reading
    from ehrpower.report.terminal import comparison_printout
    from ehrpower.results.labels import find_runs, run_ids
    from ehrpower.results.store import read_run

    with reading(results_file(db, results)) as database:
        chosen = find_runs(database, run) if run else run_ids(database)
        stored = [read_run(database, run_id) for run_id in chosen]
    if len(stored) < 2:
        raise EhrpowerError(
            f"There is only {stored[0].name} to compare. Run another design, or list more in --run."
        )
    print_out(comparison_printout(stored, output), output)
