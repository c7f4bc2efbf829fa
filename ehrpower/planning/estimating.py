"""Runs a study from its records to its stored results, or continues a stored run of it."""

from collections.abc import Collection
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial

from ehrpower.database.gateway import Database
from ehrpower.engine.cautions import trial_warnings
from ehrpower.engine.defaults import with_defaults
from ehrpower.engine.options import Options
from ehrpower.engine.plan import make_trial
from ehrpower.engine.running import FIRST_FITS, Runner
from ehrpower.engine.storage import Storage
from ehrpower.errors import counted, refuse
from ehrpower.extract.halves import Halves, read_halves
from ehrpower.extract.reading import Extract, read_extract
from ehrpower.planning.drift import find_drift, stored_drift, with_placebo
from ehrpower.planning.goals import STEP, Goal, goal_of
from ehrpower.planning.outer import outer_intervals
from ehrpower.planning.progress import REPLICATES, Progress, Tell, unheard, untold
from ehrpower.planning.resuming import Earlier, find_earlier, provenance_of
from ehrpower.report.warnings import broken_analyses, hopeless_scenarios, power_warnings
from ehrpower.resampling.trial import Trial
from ehrpower.results.labels import checked_label, set_label
from ehrpower.results.records import Drift, Provenance, StoredRun
from ehrpower.results.store import RunWriter, read_run
from ehrpower.study.model import Study


def read_inputs(storage: Storage, study: Study) -> tuple[Extract, Halves | None]:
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
    *,
    resume: bool = False,
    from_file: Collection[str] = (),
    tell: Tell = untold,
    label: str | None = None,
) -> StoredRun:
    """`from_file` are the study's keys that a file gave, and no flag."""
    label = checked_label(label)
    extract, halves = read_inputs(storage, with_defaults(study))
    trial, keep_weights = make_trial(extract.study, extract.cells), options.keep_weights

    with (
        closing(Runner(extract.study, options)) as runner,
        storage.results(resumable=True) as database,
    ):
        provenance, earlier = provenance_of(extract, halves), None
        if resume:
            refit = partial(runner.batches, extract, trial)
            earlier = find_earlier(database, extract, provenance, keep_weights, refit, tell)
        goal = goal_of(study, from_file, earlier.run.study if earlier else None)
        if earlier and not _goes_on(earlier, goal, keep_weights, tell):
            if label:
                set_label(database, earlier.run.run_id, label)
            return read_run(database, earlier.run.run_id, with_fits)

        keep_weights = earlier.keeps_weights if earlier else keep_weights
        work = _Work(database, extract, halves, trial, runner, goal, keep_weights, progress)
        writer, drift = work.reopen(earlier.run) if earlier else work.start(provenance)
        with writer:
            if label:
                set_label(database, writer.run_id, label)
            problems = work.add_replicates(writer)
            if problems:
                writer.finish(work.stated(goal.replicates, drift), problems)
            else:
                problems = work.finish(writer, drift, is_continued=earlier is not None)
        refuse(problems)
        return read_run(database, writer.run_id, with_fits)


def _goes_on(earlier: Earlier, goal: Goal, keep_weights: bool, tell: Tell) -> bool:
    """Says what becomes of the run."""
    run = earlier.run
    has = f"Run {run.run_id} already has {counted(run.replicates, 'replicate')}"
    if run.status == "complete" and goal.is_precise(run.power):
        tell(f"{has} and that precision, so nothing was run.", "Warning")
        return False
    if run.status == "complete" and run.replicates >= goal.replicates:
        tell(f"{has}, so nothing was run. To extend it, pass more --replicates.", "Warning")
        for shortfall in goal.shortfall(run.replicates, run.power):
            if shortfall not in run.warnings:
                tell(shortfall, "Warning")
        return False
    if run.replicates > goal.replicates:
        tell(f"{has}, more than were asked for. It keeps them all, and ends there.", "Warning")
    else:
        weights = ", and still keeping its weights" * (earlier.keeps_weights and not keep_weights)
        tell(
            f"Continuing run {run.run_id} after {counted(run.replicates, 'replicate')}{weights}.",
            None,
        )
    return True


@dataclass(frozen=True)
class _Work:
    """All that depends on the number of replicates comes last, so an extended run redoes it."""

    database: Database
    extract: Extract
    halves: Halves | None
    trial: Trial
    runner: Runner
    goal: Goal
    keep_weights: bool
    progress: Progress

    def start(self, provenance: Provenance) -> tuple[RunWriter, Drift | None]:
        drift = find_drift(self.halves, self.progress) if self.halves else None
        stated = self.stated(self.goal.replicates, drift)
        return RunWriter.start(self.database, stated, self.keep_weights, drift, provenance), drift

    def reopen(self, run: StoredRun) -> tuple[RunWriter, Drift | None]:
        drift = stored_drift(self.halves, run) if self.halves else None
        stated = self.stated(max(self.goal.replicates, run.replicates), drift)
        return RunWriter.reopen(self.database, stated, run), drift

    def stated(self, replicates: int, drift: Drift | None, *more: str) -> Extract:
        """With the study and the warnings to store."""
        settings = {"replicates": replicates, "precision": self.goal.precision}
        study = self.extract.study.model_copy(update=settings)
        warnings = [*self.extract.warnings, *trial_warnings(study, self.trial)]
        warnings += [*self.runner.warnings, *(drift.warnings if drift else []), *more]
        return replace(self.extract, study=study, warnings=warnings)

    def add_replicates(self, writer: RunWriter) -> list[str]:
        """Returns the errors of an analysis of the user's own that is broken."""
        goal, judged = self.goal, min(FIRST_FITS, self.goal.replicates)
        if goal.stops_at(writer.done, writer.tallies):
            return []
        self.progress(REPLICATES, writer.done, goal.expected(writer.done, writer.tallies))
        replicates = range(writer.done + 1, goal.replicates + 1)
        results = self.runner.batches(self.extract, self.trial, replicates, self.keep_weights)
        with closing(results):
            for result in results:
                writer.add(goal.wanted(writer.tallies, result))
                self.progress(REPLICATES, writer.done, goal.expected(writer.done, writer.tallies))
                is_judged = self.runner.has_own and judged in result.replicates
                if is_judged and (
                    broken := broken_analyses(read_run(self.database, writer.run_id))
                ):
                    return broken
                if goal.stops_at(writer.done, writer.tallies):
                    break
        return []

    def finish(self, writer: RunWriter, drift: Drift | None, is_continued: bool) -> list[str]:
        """Returns the errors of scenarios that have no power."""
        run, done = read_run(self.database, writer.run_id), writer.done
        problems = hopeless_scenarios(run)
        if self.halves and drift:
            drift = with_placebo(drift, self.halves, done, self.runner, self.progress)
        stated = self.stated(
            done, drift, *power_warnings(run), *self.goal.shortfall(done, run.power)
        )
        if is_continued and self.goal.precision:
            history = self.database.frame("results/running_tallies", run_id=run.run_id, step=STEP)
            if self.goal.was_met_before(done, history):  # A repeat would stop there.
                stated = replace(stated, study=stated.study.model_copy(update={"precision": None}))
        outer = None
        if stated.study.outer_bootstraps and not problems:
            outer = outer_intervals(stated, self.trial, run.power, self.runner, self.progress)
        writer.finish(stated, problems, drift.placebo if drift else None, outer)
        return problems
