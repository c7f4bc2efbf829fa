"""The commands that read stored runs."""

import re
from pathlib import Path
from typing import Annotated

import typer

from ehrpower.cli.flags import Db, Format, OutputFormat, Results
from ehrpower.errors import EhrpowerError, counted

RunOn = Annotated[Path | None, typer.Option(metavar="FILE", help="The file run on.")]
OneRun = Annotated[
    str | None, typer.Option("--run", metavar="ID", help="A number or label. Default: the latest.")
]
SomeRuns = Annotated[
    list[str] | None,
    typer.Option("--run", metavar="LIST", help="Numbers, ranges or labels, as in 1,3-5."),
]


def show(
    db: RunOn = None,
    run_id: OneRun = None,
    results: Results = None,
    output: OutputFormat = Format.table,
) -> None:
    """Print a stored run.

    \b
    Examples:
      ehrpower show --db extract.duckdb
      ehrpower show --db extract.duckdb --run 1 --format csv > power.csv
    """
    from ehrpower.cli.output import print_out
    from ehrpower.database.files import reading
    from ehrpower.report.terminal import run_printout
    from ehrpower.results.store import read_run

    with reading(results_file(db, results)) as database:
        stored = read_run(database, run_id)
    print_out(run_printout(stored, output), output)


def export(
    db: Db,
    replicate: Annotated[str, typer.Option(metavar="K[-L]", help="Such as 7, or 1-20.")],
    effect: Annotated[float, typer.Option(metavar="NUMBER", help="The effect to inject.")],
    output: Annotated[Path, typer.Option(metavar="FILE", help=".csv, .csv.gz or .parquet.")],
    outcome: Annotated[str | None, typer.Option(metavar="NAME", help="Default: the first.")] = None,
    period_sd: Annotated[
        float | None, typer.Option(metavar="NUMBER", help="Default: the run's only one, or 0.")
    ] = None,
    run_id: OneRun = None,
    results: Results = None,
) -> None:
    """Write a run's replicates as plain rows, to refit in SAS or R.

    \b
    Example:
      ehrpower export --db extract.duckdb --replicate 1 --effect 0.2 --output r1.csv
    """
    from ehrpower.cli.messages import say
    from ehrpower.database.files import reading
    from ehrpower.engine.exporting import export_warnings, exported_rows, outcome_name, period_sd_of
    from ehrpower.engine.storage import Storage
    from ehrpower.results.files import check_output, write_frames
    from ehrpower.results.store import read_run

    replicates = _replicate_range(replicate)
    check_output(output)
    with reading(results or db) as database:
        stored = read_run(database, run_id)
    name = outcome_name(stored.study, outcome)
    scenario = stored, replicates, effect, name, period_sd_of(stored, period_sd)
    rows = write_frames(exported_rows(Storage(db), *scenario), output)
    for warning in export_warnings(*scenario):
        say(warning, "Warning")
    say(f"Wrote {counted(rows, 'row')} of {name} from run {stored.run_id} to {output}.", out=True)


def publish(
    to: Annotated[
        str,
        typer.Option(metavar="URL", help="Such as postgresql://user@host/db or sqlite:///a.db."),
    ],
    db: RunOn = None,
    run: SomeRuns = None,
    every: Annotated[bool, typer.Option("--all", help="Copy every stored run.")] = False,
    fits: Annotated[bool, typer.Option("--fits", help="Copy every replicate's fit too.")] = False,
    schema: Annotated[
        str | None, typer.Option(metavar="NAME", help="Default: the connection's own.")
    ] = None,
    results: Results = None,
) -> None:
    """Copy a run to a warehouse's tables ehrpower_runs and ehrpower_power.

    \b
    The password is in the URL, or in EHRPOWER_PASSWORD. Examples:
      ehrpower publish --db extract.duckdb --to postgresql://me@dwh/reports
      ehrpower publish --db extract.duckdb --to sqlite:///power.db --all --fits
    """
    from ehrpower.cli.messages import say
    from ehrpower.database.files import reading
    from ehrpower.results.labels import find_runs, run_ids
    from ehrpower.results.store import read_run, read_tables
    from ehrpower.sources.warehouse import publication

    if every and run:
        raise EhrpowerError("--all and --run both say which runs to copy. Keep one.")
    tables = ["runs", "power", *["fits"] * fits]
    with reading(results_file(db, results)) as database:
        known = run_ids(database)
        chosen = known if every else find_runs(database, run) if run else known[-1:]
        stored = [read_run(database, run_id) for run_id in chosen]
        runs = (read_tables(database, n, tables) for n in chosen)
        counts, warnings = publication.publish(to, schema, runs)
    what = counted(len(chosen), "run") if every or chosen[1:] else f"run {chosen[0]}"
    rows = ", ".join(f"{counted(count, 'row')} in {table}" for table, count in counts.items())
    say(f"Published {what}: {rows}.", out=True)
    for warning in warnings:
        say(warning, "Warning")
    for own in stored:
        if own.solution:
            solve = "is a solve. Its last point was copied, and not its answer"
            say(f"Run {own.run_id} {solve}.", "Warning")
        elif own.status != "complete":
            done = counted(own.replicates, "replicate")
            say(f"Run {own.run_id} was copied with the status {own.status}, and {done}.", "Warning")
    if not run and len(known) > len(chosen):
        say(f"That is the latest of {len(known):,} runs. To copy them all, pass --all.")


def results_file(db: Path | None, results: Path | None) -> Path:
    if not (path := results or db):
        raise EhrpowerError("Say where the run is stored, with --db FILE or --results FILE.")
    return path


def _replicate_range(text: str) -> range:
    from ehrpower.study.model import MAX_REPLICATES

    if match := re.fullmatch(r"\s*(\d{1,9})\s*(?:-\s*(\d{1,9})\s*)?", text):
        first, last = int(match[1]), int(match[2] or match[1])
        if 1 <= first <= last <= MAX_REPLICATES:
            return range(first, last + 1)
    raise EhrpowerError(
        f"--replicate cannot be {text!r}. Give a number or a rising range, such as 7 or 1-20, "
        f"from 1 to {MAX_REPLICATES:,}."
    )
