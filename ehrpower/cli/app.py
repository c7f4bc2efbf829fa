"""The commands."""

import os
import re
import sys
from pathlib import Path
from typing import Annotated

import typer

from ehrpower.cli.flags import (
    Db,
    Format,
    OutputFormat,
    Results,
    RunId,
    StudyFile,
    study_settings,
    with_study_flags,
)
from ehrpower.errors import EhrpowerError, counted
from ehrpower.version import __version__

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

Jobs = Annotated[
    int | None,
    typer.Option(
        metavar="NUMBER", help="Cores to use. Default: all.", rich_help_panel="Simulation"
    ),
]


def main() -> None:
    sys.stdout = sys.stdout or Path(os.devnull).open("w")  # noqa: SIM115  A job may close it.
    try:
        app(prog_name="ehrpower")
    except (EhrpowerError, OSError) as error:
        from ehrpower.cli.messages import say

        if isinstance(error, OSError) and error.filename:
            say(f"Cannot use {error.filename}: {error.strerror}. Check the path.", "Error")
        else:
            say(str(error), "Error")
        sys.exit(2)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"ehrpower {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Estimate a cluster-randomized trial's power from the hospitals' own records.

    \b
    See it work:  ehrpower demo
    Your data:    ehrpower load stays.csv --db extract.duckdb
                  ehrpower run --db extract.duckdb --effects 0,0.2
    """


@app.command()
def demo(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]")] = Path("ehrpower-demo"),
    output: OutputFormat = Format.table,
    results: Results = None,
    replicates: Annotated[int | None, typer.Option(metavar="NUMBER", help="Default: 1000.")] = None,
) -> None:
    """Write a synthetic 55-hospital extract and its study, and run it.

    \b
    Example:
      ehrpower demo trial
      ehrpower run --db trial/extract.duckdb --study trial/study.toml --effects 0.15
    """
    from shlex import quote

    from ehrpower.cli.messages import say
    from ehrpower.sources.demo import write_demo

    extract, study = write_demo(folder)
    say(f"Running: ehrpower run --db {quote(str(extract))} --study {quote(str(study))}")
    run(extract, study, results, output, replicates=replicates)


@app.command()
def load(
    source: Annotated[Path, typer.Argument(metavar="SOURCE", help="CSV, gzipped CSV or Parquet.")],
    db: Annotated[Path, typer.Option(metavar="FILE", help="The DuckDB file; made if need be.")],
    table: Annotated[str, typer.Option(metavar="NAME", help="The new table.")] = "baseline",
    replace: Annotated[bool, typer.Option("--replace", help="Replace it if it exists.")] = False,
    text: Annotated[
        list[str] | None, typer.Option(metavar="LIST", help="CSV columns to keep as text.")
    ] = None,
) -> None:
    """Bring a file of records into DuckDB.

    \b
    Examples:
      ehrpower load stays.csv --db extract.duckdb
      ehrpower load stays.parquet --db extract.duckdb --table icu --replace
    """
    from ehrpower.cli.messages import say
    from ehrpower.sources.files import load_file

    names = [name.strip() for listed in text or () for name in listed.split(",")]
    loaded = load_file(source, db, table, replace, names)
    for warning in loaded.warnings:
        say(warning, "Warning")
    say(f"Loaded {counted(loaded.records, 'record')} into the table {table} of {db}.", out=True)
    say(", ".join(f"{name} ({type_.lower()})" for name, type_ in loaded.types.items()), out=True)


@app.command()
@with_study_flags
def run(
    db: Db,
    study_file: StudyFile = None,
    results: Results = None,
    output: OutputFormat = Format.table,
    keep_weights: Annotated[
        bool, typer.Option("--keep-weights", help="Store every replicate's weights, to query.")
    ] = False,
    jobs: Jobs = None,
    batch_size: Annotated[
        int | None,
        typer.Option(
            metavar="NUMBER",
            help="Replicates that each core holds at once. Default: as fit in memory.",
            rich_help_panel="Simulation",
        ),
    ] = None,
    **flags: object,
) -> None:
    """Estimate power, by outcome and effect.

    \b
    With columns hospital, time and event:
      ehrpower run --db extract.duckdb
    A 12-month baseline and an 18-month intervention, from 4 months of records:
      ehrpower run --db extract.duckdb --extract-months 4 \\
        --baseline-months 12 --intervention-months 18
    With columns of your own:
      ehrpower run --db extract.duckdb --cluster site --time los \\
        --event "status = 'Expired'" --effects 0,0.2 --covariates age,sex
    A binary outcome, by two analyses:
      ehrpower run --db extract.duckdb --type binary --outcome died \\
        --effect-type odds-ratio --effects 1,0.8 --analysis glmm,cluster-t
    An experiment without clusters:
      ehrpower run --db lab.duckdb --design two-sample --type continuous \\
        --outcome yield --effects 0,5 --sizes 40,40
    """
    from ehrpower.cli.messages import progress_bar, say
    from ehrpower.cli.output import print_run
    from ehrpower.engine.running import Options, run_study
    from ehrpower.engine.storage import Storage
    from ehrpower.study.reading import read_study

    study = read_study(study_file, study_settings(flags))
    options = Options(jobs, batch_size, keep_weights)
    try:
        with progress_bar(study.replicates) as progress:
            stored = run_study(Storage(db, results), study, options, progress)
    except KeyboardInterrupt:
        say("Stopped. Any finished replicates are stored, and `ehrpower show` prints them.")
        raise
    print_run(stored, output)


@app.command()
def show(
    db: Annotated[Path | None, typer.Option(metavar="FILE", help="The file run on.")] = None,
    run_id: RunId = None,
    results: Results = None,
    output: OutputFormat = Format.table,
) -> None:
    """Print a stored run.

    \b
    Examples:
      ehrpower show --db extract.duckdb
      ehrpower show --db extract.duckdb --run 1 --format csv > power.csv
    """
    from ehrpower.cli.output import print_run
    from ehrpower.database.files import reading
    from ehrpower.results.reading import read_run

    path = results or db
    if path is None:
        raise EhrpowerError("Say where the run is stored, with --db FILE or --results FILE.")
    with reading(path) as database:
        stored = read_run(database, run_id)
    print_run(stored, output)


@app.command()
def export(
    db: Db,
    replicate: Annotated[str, typer.Option(metavar="K[-L]", help="Such as 7, or 1-20.")],
    effect: Annotated[float, typer.Option(metavar="NUMBER", help="The effect to inject.")],
    output: Annotated[Path, typer.Option(metavar="FILE", help=".csv, .csv.gz or .parquet.")],
    outcome: Annotated[str | None, typer.Option(metavar="NAME", help="Default: the first.")] = None,
    run_id: RunId = None,
    results: Results = None,
) -> None:
    """Write a run's replicates as plain rows, to refit in SAS or R.

    \b
    Example:
      ehrpower export --db extract.duckdb --replicate 1 --effect 0.2 --output r1.csv
    """
    from ehrpower.cli.messages import say
    from ehrpower.database.files import reading
    from ehrpower.engine.exporting import export_warnings, exported_rows, outcome_name
    from ehrpower.engine.storage import Storage
    from ehrpower.results.files import check_output, write_frames
    from ehrpower.results.reading import read_run

    replicates = _replicate_range(replicate)
    check_output(output)
    with reading(results or db) as database:
        stored = read_run(database, run_id)
    name = outcome_name(stored.study, outcome)
    rows = write_frames(exported_rows(Storage(db), stored, replicates, effect, name), output)
    for warning in export_warnings(stored, replicates, effect, name):
        say(warning, "Warning")
    say(f"Wrote {counted(rows, 'row')} of {name} from run {stored.run_id} to {output}.", out=True)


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
