"""The main loop: takes a study from its records to its stored results, or continues a stored run.

resolve -> for each batch: simulate, analyse, decide (`simulator.py`) -> tally and store
"""

from collections.abc import Collection, Generator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial

import polars as pl

from ehrpower.database.destination import Destination
from ehrpower.engine.goal import STEP, Goal, goal_of
from ehrpower.engine.resume import Earlier, find_earlier, provenance_of, wait_for_other
from ehrpower.engine.runner import FIRST_FITS, Options, Runner
from ehrpower.errors import EhrpowerError, counted, refuse
from ehrpower.finding import refuse_doubts
from ehrpower.plan import Plan, resolve
from ehrpower.planning.cautions import plan_warnings
from ehrpower.planning.drift import (
    drift_known_elsewhere,
    find_drift,
    stored_drift,
    upper_end_power,
    with_placebo,
)
from ehrpower.planning.facts import facts_of, formula_power
from ehrpower.planning.outer import outer_intervals
from ehrpower.planning.work import Progress
from ehrpower.report.findings import Tell, tell_findings
from ehrpower.report.warnings import broken_analyses, hopeless_scenarios, power_warnings
from ehrpower.results.labels import checked_label
from ehrpower.results.reading import read_entered, read_run
from ehrpower.results.records import BatchResult, DriftFindings, Provenance, StoredRun
from ehrpower.results.standing import OvertakenError
from ehrpower.results.store import OnStart, RunWriter, labelling, redescribed
from ehrpower.sources.storage import Storage
from ehrpower.study.model import Study

Results = Generator[BatchResult, None, None]


def run_study(
    storage: Storage,
    study: Study,
    options: Options,
    progress: Progress,
    with_fits: bool = False,
    *,
    resume: bool = False,
    resume_run: int | None = None,
    from_file: Collection[str] = (),
    tell: Tell = lambda message, kind: None,
    label: str | None = None,
    plan: Plan | None = None,
    on_start: OnStart | None = None,
) -> StoredRun:
    """`from_file` are the study's keys that a file gave, and no flag. `plan` is the study's, if it
    is resolved already. `resume_run` is the only run that `resume` may continue."""
    label = checked_label(label)
    plan, keep_weights = plan or resolve(study, storage), options.keep_weights
    refuse_doubts(plan.findings, study.strict)
    if keep_weights and not plan.trial.drifts:
        raise EhrpowerError(
            "A replay draws nothing, so --keep-weights has nothing to keep. To see its records, "
            "use `ehrpower export`."
        )
    tell_findings(plan.findings, tell)
    known = drift_known_elsewhere(storage, plan)

    with (
        closing(Runner(plan, options, progress)) as runner,
        storage.destination(resumable=True) as destination,
    ):
        provenance, refit = provenance_of(plan), partial(runner.batches, plan)
        find = partial(find_earlier, destination, plan, provenance, keep_weights, refit, tell)
        earlier = find(only=resume_run) if resume else None
        goal = goal_of(study, from_file, earlier.run.study if earlier else None)
        if earlier:
            _tell_of(earlier, goal, keep_weights, tell)
        on_start = labelling(label, on_start)
        work = _Work(destination, plan, runner, goal, keep_weights, on_start, with_fits)
        has_waited = False
        while True:
            try:
                return work.continued(earlier) if earlier else work.new(provenance, known)
            except OvertakenError as overtaken:
                if not has_waited:
                    tell(f"{overtaken} This one waits, and then does what is left.", "Warning")
                has_waited = True
                wait_for_other(destination, overtaken.key, work.report)
                earlier = find(only=overtaken.key.run_id)


def _has_met(run: StoredRun, goal: Goal) -> bool:
    is_enough = run.replicates >= goal.replicates
    return run.status == "complete" and (is_enough or goal.is_precise(run.power))


def _tell_of(earlier: Earlier, goal: Goal, keep_weights: bool, tell: Tell) -> None:
    """Says what becomes of the run."""
    run = earlier.run
    has = f"Run {run.run_id} already has {counted(run.replicates, 'replicate')}"
    if _has_met(run, goal) and goal.is_precise(run.power):
        tell(f"{has} and that precision, so nothing was run.", "Warning")
    elif _has_met(run, goal):
        tell(f"{has}, so nothing was run. To extend it, pass more --replicates.", "Warning")
        for shortfall in goal.shortfall(run.replicates, run.power):
            if shortfall not in run.warnings:
                tell(shortfall, "Warning")
    elif run.replicates > goal.replicates:
        tell(f"{has}, more than were asked for. It keeps them all, and ends there.", "Warning")
    else:
        weights = ", and still keeping its weights" * (earlier.keeps_weights and not keep_weights)
        tell(
            f"Continuing run {run.run_id} after {counted(run.replicates, 'replicate')}{weights}.",
            None,
        )


@dataclass(frozen=True)
class _Work:
    """All that depends on the number of replicates comes last, so an extended run redoes it."""

    destination: Destination
    plan: Plan
    runner: Runner
    goal: Goal
    keep_weights: bool
    on_start: OnStart | None
    with_fits: bool

    def new(self, provenance: Provenance, known: dict[str, pl.DataFrame]) -> StoredRun:
        drift = find_drift(self.plan, self.runner)
        # Storing the start is slow, and leaves the other cores free for the first batches.
        with closing(self.results(after=0)) as results:
            plan, warnings = self.stated(self.goal.replicates, drift)
            rows = self.keep_weights, drift, facts_of(plan) | known, provenance, self.on_start
            with RunWriter.start(self.destination, plan, warnings, *rows) as writer:
                problems = self.add_replicates(writer, results)
                return self.finish(writer, drift, problems, is_continued=False)

    def continued(self, earlier: Earlier) -> StoredRun:
        run, plan = earlier.run, self.plan
        if _has_met(run, self.goal):
            now = plan.study, plan.findings
            return redescribed(self.destination, run, *now, self.on_start, self.with_fits)
        drift = stored_drift(plan, run)
        stated = self.stated(max(self.goal.replicates, run.replicates), drift)
        facts = {} if len(run.clustering) or len(run.expected) else facts_of(plan)
        with RunWriter.reopen(self.destination, *stated, run, facts, self.on_start) as writer:
            work = replace(self, keep_weights=earlier.keeps_weights)
            return self.finish(writer, drift, work.add_replicates(writer, None), is_continued=True)

    def with_goal(self, replicates: int) -> Plan:
        return self.plan.changed(replicates=replicates, precision=self.goal.precision)

    def stated(self, replicates: int, drift: DriftFindings, *more: str) -> tuple[Plan, list[str]]:
        """The plan and the warnings to store."""
        plan = self.with_goal(replicates)
        return plan, [*plan_warnings(plan), *self.runner.warnings, *drift.warnings, *more]

    def results(self, after: int) -> Results:
        replicates = range(after + 1, self.goal.replicates + 1)
        return self.runner.batches(self.plan, replicates, self.keep_weights)

    def add_replicates(self, writer: RunWriter, results: Results | None) -> list[str]:
        """Takes the `results` if they are under way. Returns the errors of a custom analysis that
        is broken."""
        goal, judged = self.goal, min(FIRST_FITS, self.goal.replicates)
        if goal.stops_at(writer.done, writer.tallies):
            return []
        self.report(writer.done, writer.tallies)
        with closing(results or self.results(writer.done)) as results:
            for result in results:
                writer.add(goal.wanted(writer.tallies, result))
                self.report(writer.done, writer.tallies)
                is_judged = self.plan.custom_analyses and judged in result.replicates
                if is_judged and writer.power["power"].has_nulls():
                    with writer.caught_up() as database:
                        run = read_entered(database, writer.run_id)
                    if broken := broken_analyses(run):
                        return broken
                if goal.stops_at(writer.done, writer.tallies):
                    break
        return []

    def report(self, done: int, tallies: pl.DataFrame | None = None) -> None:
        self.runner.progress("Replicates", done, self.goal.expected(done, tallies))

    def finish(
        self, writer: RunWriter, drift: DriftFindings, broken: list[str], is_continued: bool
    ) -> StoredRun:
        """Raises the errors of a `broken` analysis, or of scenarios that have no power."""
        if broken:
            with writer.caught_up() as database:
                writer.finish(database, *self.stated(self.goal.replicates, drift), broken)
            refuse(broken)
        done, power = writer.done, writer.power
        drift = with_placebo(drift, self.plan, done, self.runner)
        plan = self.with_goal(done)
        beside = formula_power(plan)
        if not power["power"].has_nulls():
            beside += upper_end_power(plan, done, self.runner)
            beside += outer_intervals(plan, power, self.runner)

        with writer.caught_up() as database:
            run = read_entered(database, writer.run_id)
            more = *power_warnings(run), *self.goal.shortfall(done, run.power)
            plan, warnings = self.stated(done, drift, *more)
            if is_continued and self.goal.precision:
                history = database.frame("results/running_tallies", run_id=run.run_id, step=STEP)
                if self.goal.was_met_before(done, history):  # A repeat would stop there.
                    plan = plan.changed(precision=None)
            problems = hopeless_scenarios(run)
            writer.finish(database, plan, warnings, problems, drift.placebo, beside)
            refuse(problems)
            return read_run(database, writer.run_id, self.with_fits)
