"""The command that writes the report."""

from pathlib import Path
from typing import Annotated

import typer

from ehrpower.cli.flags import Results
from ehrpower.cli.stored import RunOn, SomeRuns, results_file
from ehrpower.errors import counted


def report(
    db: RunOn = None,
    output: Annotated[
        Path, typer.Option(metavar="FILE.html", help="It replaces only an earlier report.")
    ] = Path("report.html"),
    run: SomeRuns = None,
    power: Annotated[
        float | None, typer.Option(metavar="NUMBER", help="The power to aim at. Default: 0.8.")
    ] = None,
    figures: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="Also write the figures as SVG, PNG and PDF, and the table as Markdown and CSV.",
        ),
    ] = None,
    results: Results = None,
) -> None:
    """Write a report, as one HTML file: of the latest run, or comparing several.

    \b
    Examples:
      ehrpower report --db extract.duckdb --output power.html --figures figures
      ehrpower report --db extract.duckdb --output designs.html --run 1-3 --power 0.9
    """
    from ehrpower.cli.messages import say
    from ehrpower.database.files import reading
    from ehrpower.report.files import write_report
    from ehrpower.results.labels import find_run, find_runs
    from ehrpower.results.store import read_run

    with reading(results_file(db, results)) as database:
        chosen = find_runs(database, run) if run else [find_run(database, None)]
        stored = [read_run(database, own) for own in chosen]
    written = write_report(stored, output, power, figures)
    say(written.answer, out=True)
    extras = f", and {counted(len(written.extras), 'file')} in {figures}" if figures else ""
    say(f"Wrote {output}, of {', '.join(own.name for own in stored)}{extras}.", out=True)
    for warning in written.warnings:
        say(warning, "Warning")
