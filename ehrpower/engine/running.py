"""Runs a study from its records to its stored results."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace

from ehrpower.engine.batches import available_cores, fitting_batch_size, in_order, split
from ehrpower.engine.plan import make_trial, rounding_warnings, rows_per_replicate, with_defaults
from ehrpower.engine.simulator import Simulator
from ehrpower.engine.storage import Storage
from ehrpower.errors import EhrpowerError
from ehrpower.extract.reading import read_extract
from ehrpower.results.reading import read_run
from ehrpower.results.records import StoredRun
from ehrpower.results.verdicts import hopeless_scenarios, power_warnings
from ehrpower.results.writing import RunWriter
from ehrpower.study.model import Study


@dataclass(frozen=True)
class Options:
    """How to run. None of these changes a result."""

    jobs: int | None = None
    batch_size: int | None = None
    keep_weights: bool = False

    def __post_init__(self) -> None:
        for flag, value in (("--jobs", self.jobs), ("--batch-size", self.batch_size)):
            if value is not None and not (isinstance(value, int) and value >= 1):
                raise EhrpowerError(f"{flag} cannot be {value!r}: it must be 1 or more.")


def run_study(
    storage: Storage,
    study: Study,
    options: Options,
    progress: Callable[[int], None] = lambda done: None,
    with_fits: bool = False,
) -> StoredRun:
    """`progress` is told how many replicates are done, starting at 0 once the input is accepted."""
    study = with_defaults(study)
    with storage.extract() as database:
        extract = read_extract(database, study)
    study = extract.study
    trial = make_trial(study, extract.cells)
    extract = replace(extract, warnings=extract.warnings + rounding_warnings(trial))
    jobs = options.jobs or available_cores()
    size = options.batch_size or fitting_batch_size(
        study.replicates, rows_per_replicate(trial), jobs
    )
    batches = split(range(1, study.replicates + 1), size)

    with storage.results() as database:
        with RunWriter(database, extract, options.keep_weights) as writer:
            progress(0)
            simulator = Simulator(study, trial, options.keep_weights)
            with closing(in_order(simulator.run, batches, jobs)) as results:
                for result in results:
                    writer.add(result)
                    progress(result.replicates[-1])
            run = read_run(database, writer.run_id)
            problems = hopeless_scenarios(run)
            writer.finish(power_warnings(run), problems)
        if problems:
            raise EhrpowerError(*problems)
        return read_run(database, writer.run_id, with_fits)
