"""The commands that draw a stored run's simulated trials again."""

from pathlib import Path
from typing import Annotated

import typer

from ehrpower import api
from ehrpower.cli.flags import Db, OneRun, Results, option
from ehrpower.cli.output import Format, OutputFormat, print_out, progress_bar, say, warn
from ehrpower.errors import listed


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
    """Write a run's replicates as plain rows, with scripts that refit them in R and SAS.

    \b
    Example:
      ehrpower export --db extract.duckdb --replicate 1 --effect 0.2 --output r1.csv
    """
    rows, scripts, warnings = api.replicates.exported(
        db, results, run, output, replicate, effect, outcome, period_sd, drift
    )
    warn(warnings)
    say(f"Wrote {rows} to {output}.", out=True)
    if scripts:
        say(f"To refit them, see {listed(map(str, scripts))}.")


def verify(
    db: Db,
    run: OneRun = None,
    replicate: Annotated[str, option("K[-L]", "Those to refit in every scenario.")] = "1",
    repeat: Annotated[
        str | None,
        option("N|all", "Replicates to repeat with ehrpower's fitters. Default: 20 s of them."),
    ] = None,
    jobs: Annotated[int | None, option("N", "Cores for the repeat. Default: all.")] = None,
    results: Results = None,
    output: OutputFormat = Format.table,
) -> None:
    """Refit a run's replicates with statsmodels, lifelines or SciPy, and compare.

    It exits with 0 if they agree with the stored fits, and with 1 if they do not.

    \b
    Example:
      ehrpower verify --db extract.duckdb --replicate 1-3
    """
    from ehrpower.report.verification import verification_printout

    with progress_bar() as progress:
        found = api.replicates.verified(db, results, run, replicate, repeat, jobs, say, progress)
    print_out(verification_printout(found, output), output)
    if not found.agrees:
        raise typer.Exit(2 if found.disagreements.is_empty() else 1)
