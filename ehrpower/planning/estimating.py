"""Runs a study from its records to its stored results."""

from contextlib import closing
from dataclasses import replace

from ehrpower.engine.cautions import trial_warnings
from ehrpower.engine.defaults import with_defaults
from ehrpower.engine.options import Options
from ehrpower.engine.plan import make_trial
from ehrpower.engine.running import FIRST_FITS, Runner
from ehrpower.engine.storage import Storage
from ehrpower.errors import EhrpowerError
from ehrpower.extract.halves import Halves, read_halves
from ehrpower.extract.reading import Extract, read_extract
from ehrpower.planning.drift import measure_drift
from ehrpower.planning.outer import outer_intervals
from ehrpower.planning.progress import REPLICATES, Progress, unheard
from ehrpower.results.reading import read_run
from ehrpower.results.records import StoredRun
from ehrpower.results.verdicts import broken_analyses, hopeless_scenarios, power_warnings
from ehrpower.results.writing import RunWriter
from ehrpower.study.model import Study


def read_records(storage: Storage, study: Study) -> tuple[Extract, Halves | None]:
    """`study` has its defaults spelled out. There are halves if it has a date."""
    with storage.extract() as database:
        extract = read_extract(database, study)
        return extract, read_halves(database, extract.study) if study.date else None


def run_study(
    storage: Storage,
    study: Study,
    options: Options,
    progress: Progress = unheard,
    with_fits: bool = False,
) -> StoredRun:
    extract, halves = read_records(storage, with_defaults(study))
    study = extract.study
    trial = make_trial(study, extract.cells)

    with closing(Runner(study, options)) as runner, storage.results() as database:
        drift = measure_drift(extract, halves, runner, progress) if halves else None
        warnings = extract.warnings + trial_warnings(study, trial) + runner.warnings
        noted = replace(extract, warnings=warnings + (drift.warnings if drift else []))
        with RunWriter(database, noted, options.keep_weights, drift) as writer:
            progress(REPLICATES, 0, study.replicates)
            broken: list[str] = []
            replicates, judged = range(1, study.replicates + 1), min(FIRST_FITS, study.replicates)
            results = runner.batches(extract, trial, replicates, options.keep_weights)
            with closing(results):
                for result in results:
                    writer.add(result)
                    progress(REPLICATES, result.replicates[-1], study.replicates)
                    if runner.has_own and judged in result.replicates:
                        broken = broken_analyses(read_run(database, writer.run_id))
                    if broken:
                        break
            run = read_run(database, writer.run_id)
            problems = broken or hopeless_scenarios(run)
            if study.outer_bootstraps and not problems:
                writer.widen(outer_intervals(extract, trial, run.power, runner, progress))
            writer.finish([] if broken else power_warnings(run), problems)
        if problems:
            raise EhrpowerError(*problems)
        return read_run(database, writer.run_id, with_fits)
