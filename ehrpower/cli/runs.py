"""The commands that take stored runs."""

from pathlib import Path
from typing import Annotated

import typer

from ehrpower import api
from ehrpower.cli.flags import Db, Results, option, switch
from ehrpower.cli.output import Format, OutputFormat, print_out, say, warn
from ehrpower.errors import EhrpowerError, counted

RunOn = Annotated[Path | None, option("FILE", "The file run on.")]
OneRun = Annotated[str | None, option("ID", "A number or label. Default: the latest.")]
SomeRuns = Annotated[list[str] | None, option("LIST", "Numbers, ranges or labels, as in 1,3-5.")]
ReportFile = Annotated[Path, option("FILE.html", "It replaces only an earlier report.")]


def show(
    db: RunOn = None,
    run: OneRun = None,
    results: Results = None,
    output: OutputFormat = Format.table,
) -> None:
    """Print a stored run.

    \b
    Examples:
      ehrpower show --db extract.duckdb
      ehrpower show --db extract.duckdb --run 1 --format csv > power.csv
    """
    stored = api.runs.stored_run(_file(db, results), run)
    print_out(api.terminal.run_printout(stored, output), output)


def runs(db: RunOn = None, results: Results = None, output: OutputFormat = Format.table) -> None:
    """List the stored runs.

    \b
    Example:
      ehrpower runs --db extract.duckdb
    """
    print_out(api.terminal.list_printout(api.runs.stored_runs(_file(db, results)), output), output)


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
    run_id, name = api.runs.label_run(_file(db, results), run, text)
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
    stored = api.runs.stored_runs(_file(db, results), run)
    print_out(api.terminal.comparison_printout(stored, output), output)


def report(
    db: RunOn = None,
    output: ReportFile = Path("report.html"),
    run: SomeRuns = None,
    power: Annotated[float | None, option("NUMBER", "The power to aim at. Default: 0.8.")] = None,
    figures: Annotated[
        Path | None,
        option(
            "DIR", "Also write the figures as SVG, PNG and PDF, and the table as Markdown and CSV."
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
    from ehrpower.report.files import write_report

    path = _file(db, results)
    stored = api.runs.stored_runs(path, run) if run else [api.runs.stored_run(path, None)]
    written, warnings = write_report(stored, output, power, figures)
    say(written, out=True)
    warn(warnings)


def export(
    db: Db,
    replicate: Annotated[str, option("K[-L]", "Such as 7, or 1-20.")],
    effect: Annotated[float, option("NUMBER", "The effect to inject.")],
    output: Annotated[Path, option("FILE", ".csv, .csv.gz or .parquet.")],
    outcome: Annotated[str | None, option("NAME", "Default: the first.")] = None,
    period_sd: Annotated[
        float | None, option("NUMBER", "Default: the run's only one, or 0.")
    ] = None,
    drift: Annotated[
        str | None, option("CHOICE", "none, measured or replay. Default: the only one, or none.")
    ] = None,
    run: OneRun = None,
    results: Results = None,
) -> None:
    """Write a run's replicates as plain rows, to refit in SAS or R.

    \b
    Example:
      ehrpower export --db extract.duckdb --replicate 1 --effect 0.2 --output r1.csv
    """
    rows, warnings = api.jobs.export(
        db, results, run, output, replicate, effect, outcome, period_sd, drift
    )
    warn(warnings)
    say(f"Wrote {rows} to {output}.", out=True)


def publish(
    to: Annotated[str, option("URL", "Such as postgresql://user@host/db or sqlite:///a.db.")],
    db: RunOn = None,
    run: SomeRuns = None,
    every: Annotated[bool, switch("--all", "Copy every stored run.")] = False,
    fits: Annotated[bool, switch("--fits", "Copy every replicate's fit too.")] = False,
    schema: Annotated[str | None, option("NAME", "Default: the connection's own.")] = None,
    results: Results = None,
) -> None:
    """Copy a run to a warehouse's tables ehrpower_runs, ehrpower_power and ehrpower_joint_power.

    \b
    The password is in the URL, or in EHRPOWER_PASSWORD. Examples:
      ehrpower publish --db extract.duckdb --to postgresql://me@dwh/reports
      ehrpower publish --db extract.duckdb --to sqlite:///power.db --all --fits
    """
    if every and run:
        raise EhrpowerError("--all and --run both say which runs to copy. Keep one.")
    path = _file(db, results)
    copied, known, counts, warnings = api.runs.publish(path, run, every, fits, to, schema)
    what = counted(len(copied), "run") if every or copied[1:] else f"run {copied[0].run_id}"
    rows = ", ".join(f"{counted(count, 'row')} in {table}" for table, count in counts.items())
    say(f"Published {what}: {rows}.", out=True)
    warn(warnings)
    if not run and known > len(copied):
        say(f"That is the latest of {known:,} runs. To copy them all, pass --all.")


def _file(db: Path | None, results: Path | None) -> Path:
    if not (path := results or db):
        raise EhrpowerError("Say where the run is stored, with --db FILE or --results FILE.")
    return path
