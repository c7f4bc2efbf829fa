"""The command that solves a study for the value that reaches a power."""

from enum import StrEnum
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
from ehrpower.cli.studying import Label, mention_unused


class Quantity(StrEnum):
    effect = "effect"
    duration = "duration"
    clusters = "clusters"


@with_study_flags
def solve(
    quantity: Annotated[Quantity, typer.Argument(metavar="effect|duration|clusters")],
    db: Db,
    power: Annotated[float, typer.Option(metavar="NUMBER", help="The power to reach.")] = 0.8,
    study_file: StudyFile = None,
    results: Results = None,
    output: OutputFormat = Format.table,
    jobs: Jobs = None,
    memory_limit: MemoryLimit = None,
    scheduler: Scheduler = None,
    label: Label = None,
    **flags: object,
) -> None:
    """Find the smallest effect, duration or number of clusters that reaches a power.

    \b
    It takes a study as `run` does, and solves for the first outcome and analysis:
      ehrpower solve effect --db extract.duckdb --power 0.9
      ehrpower solve duration --db extract.duckdb --effects 0.2 --extract-months 4
      ehrpower solve clusters --db extract.duckdb --effects 0.2 --design parallel
    With --design two-sample, duration is the group size.
    """
    from ehrpower.cli.messages import progress_bar
    from ehrpower.cli.output import print_out
    from ehrpower.engine.options import Options
    from ehrpower.engine.storage import Storage
    from ehrpower.planning.solving import solve_study
    from ehrpower.report.terminal import run_printout
    from ehrpower.study.reading import read_study

    mention_unused(study_file)
    study, storage = read_study(study_file, study_settings(flags)), Storage(db, results)
    options = Options(jobs, memory_limit=memory_limit, scheduler=scheduler)
    with progress_bar() as progress:
        stored = solve_study(storage, study, quantity.value, power, options, progress, label=label)
    print_out(run_printout(stored, output), output)
