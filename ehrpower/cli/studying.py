"""The commands that take a study."""

from pathlib import Path
from shlex import quote
from typing import Annotated

import typer

from ehrpower.cli.flags import (
    Db,
    Format,
    Jobs,
    MemoryLimit,
    OutputFormat,
    Results,
    Scheduler,
    StudyFile,
    study_settings,
    with_study_flags,
)
from ehrpower.errors import refuse

USUAL_STUDY = Path("study.toml")
Label = Annotated[
    str | None, typer.Option(metavar="TEXT", help="A name for the run, in tables and reports.")
]


def demo(
    folder: Annotated[Path, typer.Argument(metavar="DIR")] = Path("ehrpower-demo"),
    output: OutputFormat = Format.table,
    results: Results = None,
    replicates: Annotated[int | None, typer.Option(metavar="NUMBER", help="Default: 1000.")] = None,
) -> None:
    """Write a synthetic 55-hospital extract and its study, and run it.

    \b
    Example:
      ehrpower demo trial
      ehrpower report --db trial/extract.duckdb --output demo.html
    """
    from ehrpower.cli.messages import say
    from ehrpower.sources.demo import write_demo

    extract, study = write_demo(folder)
    say(f"Running: ehrpower run --db {quote(str(extract))} --study {quote(str(study))}")
    run(extract, study, results, output, replicates=replicates)
    stored = f"--results {quote(str(results))}" if results else f"--db {quote(str(extract))}"
    say(f"For its report: ehrpower report {stored} --output demo.html")


@with_study_flags
def init(
    db: Db,
    output: Annotated[Path, typer.Option(metavar="FILE", help="Never replaced.")] = USUAL_STUDY,
    **flags: object,
) -> None:
    """Write a commented study.toml that runs on this extract.

    \b
    It takes a study's flags, for columns that it cannot find:
      ehrpower init --db extract.duckdb
      ehrpower init --db extract.duckdb --cluster site --type binary --outcome died
    """
    from ehrpower.cli.messages import say
    from ehrpower.database.files import reading
    from ehrpower.engine.drafting import draft_study
    from ehrpower.study.reading import read_study
    from ehrpower.study.writing import refuse_existing, write_study

    refuse_existing(output)
    given = read_study(None, study_settings(flags))
    with reading(db) as database:
        draft = draft_study(database, given)
    write_study(output, draft.study, draft.proposed, "replicates" in given.model_fields_set)
    if draft.proposed:
        choices = ", ".join(f"{key} = {value!r}" for key, value in draft.proposed.items())
        say(f"Proposed {choices}. Check that in the file.", "Warning")
    for warning in draft.warnings:
        say(warning, "Warning")
    say(f"Wrote {output}. Set the trial's length and the effects in it, and then:", out=True)
    say(f"  ehrpower run --db {quote(str(db))} --study {quote(str(output))}", out=True)


@with_study_flags
def check(
    db: Db,
    study_file: StudyFile = None,
    results: Results = None,
    output: OutputFormat = Format.table,
    jobs: Jobs = None,
    memory_limit: MemoryLimit = None,
    scheduler: Scheduler = None,
    **flags: object,
) -> None:
    """Profile the extract, list every problem that would stop a run, and measure drift.

    \b
    Examples:
      ehrpower check --db extract.duckdb
      ehrpower check --db extract.duckdb --study study.toml --format json
      ehrpower check --db extract.duckdb --date admission_date
    """
    from ehrpower.cli.messages import progress_bar
    from ehrpower.cli.output import print_out
    from ehrpower.engine.options import Options
    from ehrpower.engine.storage import Storage
    from ehrpower.planning.assessing import assess
    from ehrpower.report.profile import profile_printout
    from ehrpower.study.reading import read_study

    mention_unused(study_file)
    study = read_study(study_file, study_settings(flags))
    options = Options(jobs, memory_limit=memory_limit, scheduler=scheduler)
    with progress_bar() as progress:
        profile = assess(Storage(db, results), study, options, progress)
    print_out(profile_printout(profile, output), output)
    refuse(profile.problems)


@with_study_flags
def run(
    db: Db,
    study_file: StudyFile = None,
    results: Results = None,
    output: OutputFormat = Format.table,
    keep_weights: Annotated[
        bool, typer.Option("--keep-weights", help="Store every replicate's weights, to query.")
    ] = False,
    resume: Annotated[
        bool,
        typer.Option(
            "--resume", help="Finish or extend the latest run of the same records and study."
        ),
    ] = False,
    jobs: Jobs = None,
    memory_limit: MemoryLimit = None,
    scheduler: Scheduler = None,
    batch_size: Annotated[
        int | None,
        typer.Option(
            metavar="NUMBER",
            help="Replicates that each core holds at once. Default: as fit in memory.",
            rich_help_panel="Simulation",
        ),
    ] = None,
    label: Label = None,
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
    A stepped wedge, with and without drift:
      ehrpower run --db extract.duckdb --design stepped-wedge --steps 4 \\
        --period-sd 0,0.1 --analysis jackknife
    An experiment without clusters:
      ehrpower run --db lab.duckdb --design two-sample --type continuous \\
        --outcome yield --effects 0,5 --sizes 40,40
    Power to within one point, carrying on from any earlier run of the study:
      ehrpower run --db extract.duckdb --precision 0.01 --resume
    """
    from ehrpower.cli.messages import progress_bar, say
    from ehrpower.cli.output import print_out
    from ehrpower.database.files import log_warnings
    from ehrpower.engine.options import Options
    from ehrpower.engine.storage import Storage
    from ehrpower.planning.estimating import run_study
    from ehrpower.report.terminal import run_printout
    from ehrpower.study.reading import read_study

    mention_unused(study_file)
    study = read_study(study_file, study_settings(flags))
    from_file = {key for key in study.model_fields_set if flags.get(key) is None}
    storage = Storage(db, results)
    options = Options(jobs, batch_size, keep_weights, memory_limit, scheduler)
    try:
        with progress_bar() as progress:
            stored = run_study(
                storage,
                study,
                options,
                progress,
                resume=resume,
                from_file=from_file,
                tell=say,
                label=label,
            )
    except KeyboardInterrupt:
        say(
            "Stopped. Any finished replicates are stored, and `ehrpower show` prints them. To "
            "finish the run, repeat its `ehrpower run` command with --resume."
        )
        raise
    print_out(run_printout(stored, output), output)
    for warning in log_warnings(results or db):
        say(warning, "Warning")


def mention_unused(study_file: Path | None) -> None:
    from ehrpower.cli.messages import say

    if study_file is None and USUAL_STUDY.is_file():
        say(
            f"The {USUAL_STUDY} here is not used. To use it, pass --study {USUAL_STUDY}.", "Warning"
        )
