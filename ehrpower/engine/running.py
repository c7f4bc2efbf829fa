"""Runs a study from its records to its stored results."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace

from ehrpower.analyses.catalogue import ANALYSES, analyses_of, is_users
from ehrpower.analyses.own.workers import OwnAnalyses
from ehrpower.analyses.protocol import Fitter, Task
from ehrpower.engine.batches import available_cores, fitting_batch_size, in_order, split
from ehrpower.engine.cautions import trial_warnings
from ehrpower.engine.defaults import with_defaults
from ehrpower.engine.plan import make_trial, rows_per_replicate
from ehrpower.engine.simulator import Simulator
from ehrpower.engine.storage import Storage
from ehrpower.errors import EhrpowerError
from ehrpower.extract.reading import Extract, read_extract
from ehrpower.resampling.trial import Trial
from ehrpower.results.reading import read_run
from ehrpower.results.records import StoredRun
from ehrpower.results.verdicts import broken_analyses, hopeless_scenarios, power_warnings
from ehrpower.results.writing import RunWriter
from ehrpower.study.fields import analysis_name
from ehrpower.study.model import Study

# A user's analysis may be slow or always fail, so its batches are small and the first is judged.
FIRST_FITS = 10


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
    study, jobs = with_defaults(study), options.jobs or available_cores()
    with storage.extract() as database:
        extract = read_extract(database, study)
    study = extract.study
    trial = make_trial(study, extract.cells)
    users = {
        name: analysis
        for outcome in trial.outcomes
        for analysis in outcome.analysis or ()
        if is_users(name := analysis_name(analysis))
    }
    size = fitting_batch_size(study.replicates, rows_per_replicate(trial), jobs)
    size = options.batch_size or (min(size, FIRST_FITS) if users else size)
    batches = split(range(1, study.replicates + 1), size)

    with closing(OwnAnalyses(users, jobs)) as own, storage.results() as database:
        warnings = extract.warnings + trial_warnings(study, trial) + own.warnings
        with RunWriter(
            database, replace(extract, warnings=warnings), options.keep_weights
        ) as writer:
            progress(0)
            fitters = _fitters(extract, trial, own)
            simulator = Simulator(trial, fitters, study.alpha, options.keep_weights)
            broken: list[str] = []
            results = in_order(simulator.run, batches, jobs)
            if own.runs_here:
                results = (simulator.run(batch) for batch in batches)
            with closing(results):
                for result in results:
                    writer.add(result)
                    progress(result.replicates[-1])
                    if users and min(FIRST_FITS, study.replicates) in result.replicates:
                        broken = broken_analyses(read_run(database, writer.run_id))
                    if broken:
                        break
            run = read_run(database, writer.run_id)
            problems = broken or hopeless_scenarios(run)
            writer.finish([] if broken else power_warnings(run), problems)
        if problems:
            raise EhrpowerError(*problems)
        return read_run(database, writer.run_id, with_fits)


def _fitters(extract: Extract, trial: Trial, own: OwnAnalyses) -> dict[tuple[int, str], Fitter]:
    fitters = {}
    for number, outcome in enumerate(trial.outcomes):
        task = Task(extract.study, trial, number)
        for name in analyses_of(outcome):
            fitters[number, name] = (
                own.fitter(name, task, extract) if is_users(name) else ANALYSES[name].prepare(task)
            )
    return fitters
