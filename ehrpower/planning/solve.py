"""Solves a study for the smallest effect, duration or number of clusters that has the power."""

from contextlib import closing
from dataclasses import replace
from math import isfinite, sqrt

import numpy as np
import polars as pl

from ehrpower.analyses.analysis import is_hurt_by_drift
from ehrpower.defaults import with_some_effects
from ehrpower.errors import EhrpowerError, choose, refuse
from ehrpower.outcomes.effects import without_effect
from ehrpower.plan import Plan, checked, plan_of, read_plan
from ehrpower.planning.cautions import UNHEEDED_PRECISION, plan_warnings
from ehrpower.planning.drift import find_drift, with_placebo
from ehrpower.planning.quantities import QUANTITIES, Quantity
from ehrpower.planning.search import BUDGET, FEWEST, PILOT, Found, Scale, search
from ehrpower.planning.work import Simulates, StartRunner, tallies_of
from ehrpower.report.phrases import percent
from ehrpower.report.warnings import hopeless_scenarios, power_warnings
from ehrpower.results.labels import checked_label, set_label
from ehrpower.results.records import BatchResult, StoredRun
from ehrpower.results.store import RunWriter, read_run, study_text
from ehrpower.results.tallies import add_fits, with_power
from ehrpower.sources.storage import Storage
from ehrpower.study.model import MAX_REPLICATES, Study
from ehrpower.study.outcomes import analyses_of, outcomes_of, with_outcomes


def solve_study(
    storage: Storage,
    given: Study,
    name: str,
    target: float,
    start_runner: StartRunner,
    with_fits: bool = False,
    *,
    label: str | None = None,
) -> StoredRun:
    """Returns the run at the last point tried, with the solution and every point."""
    make_quantity = choose(QUANTITIES, name, "What to solve for")
    _check(given, target)
    label = checked_label(label)
    plan = read_plan(with_some_effects(given), storage)
    asked = plan.study.model_copy(update={"sizes": given.sizes})  # They set the arms' ratio.
    plan, notes = _first_scenario(plan)
    quantity = make_quantity(plan, given)

    with closing(start_runner(plan)) as runner, storage.results() as database:
        points = _Points(plan, quantity, runner)
        scale = points.feasible(quantity.scale)
        drift = None
        if plan.halves:
            drift = find_drift(plan.halves, runner)
            drift = with_placebo(drift, plan.halves, given.replicates, runner)
        replicates = min(given.replicates, int(MAX_REPLICATES / BUDGET))
        found = search(points.measure, scale, target, given.alpha, replicates)

        results = points.results[found.anchor]
        last = points.at(found.anchor).changed(replicates=results[-1].replicates[-1])
        # Small strata can round differently at the answer than at the last point.
        answer = last if found.value is None else points.at(scale.within(found.value))
        warnings = [*notes, *plan_warnings(replace(last, trial=answer.trial)), *runner.warnings]
        warnings += _inflation_warnings(last, runner, replicates)
        warnings += drift.warnings if drift else []
        with RunWriter.start(database, last, warnings, keep_cells=False, drift=drift) as writer:
            set_label(database, writer.run_id, label)
            for result in results:
                writer.add(result)
            run = read_run(database, writer.run_id)
            problems = hopeless_scenarios(run)
            solution = {"quantity": name, "target": target, "study": study_text(asked)}
            solution |= _values(quantity, found)
            writer.solved(None if problems else solution, points.table())
            at_least = [_LEAST] * (found.value == scale.least)
            writer.finish(last, warnings + power_warnings(run) + at_least, problems)
        refuse(problems)
        return read_run(database, writer.run_id, with_fits)


_LEAST = (
    "The target is met at the smallest value that can be tried. Run the study with no effect, to "
    "check its analysis's type I error there."
)


def _inflation_warnings(plan: Plan, runner: Simulates, replicates: int) -> list[str]:
    """Where drift may break the analysis, how much of the power that accounts for."""
    name = plan.analyses[0].name
    if not (any(plan.trial.period_sds) and is_hurt_by_drift(name, plan.trial.schedule)):
        return []
    study = with_outcomes(plan.study, [without_effect(own) for own in outcomes_of(plan.study)])
    count = max(round(PILOT * replicates), FEWEST)
    found = with_power(tallies_of(runner, plan_of(study, plan.extract), range(1, count + 1)))
    return [
        f"With no effect at all, {name} rejected {percent(level)}% of {count:,} replicates at the "
        "last point tried, so the answer is too hopeful."
        for level in found.filter(pl.col("ci_low") > study.alpha)["power"]
    ]


def _check(study: Study, target: float) -> None:
    if not (isfinite(target) and study.alpha < target < 1):
        raise EhrpowerError(
            f"--power cannot be {target:g}: it must be above alpha, {study.alpha:g}, and below 1. "
            "Write 0.8 for 80%."
        )
    if len(study.period_sd) > 1:
        raise EhrpowerError(
            "The answer depends on the drift, and --period-sd lists several. Solve for each in "
            f"turn, as in --period-sd {max(study.period_sd):g}."
        )


def _first_scenario(plan: Plan) -> tuple[Plan, list[str]]:
    """The first outcome under its first analysis. Its draws are those that it has in a run."""
    study, (outcome, *others) = plan.study, outcomes_of(plan.study)
    names, notes = analyses_of(outcome), []
    if others:
        notes.append(f"Solved for {outcome.name}, the first outcome. Pick another with --outcome.")
    if len(names) > 1:
        notes.append(f"Solved for {names[0]}, the first analysis. Pick another with --analysis.")
    if study.outer_bootstraps:
        notes.append("--outer-bootstraps changes nothing here. It is for run.")
    notes += [UNHEEDED_PRECISION] * bool(study.precision)
    first = outcome.model_copy(update={"analysis": (outcome.analysis or ())[:1]})
    plain = dict.fromkeys(("outer_bootstraps", "inner_replicates", "precision"))
    study = with_outcomes(study, [first]).model_copy(update=plain)
    cells = replace(plan.extract.cells, outcomes=plan.extract.cells.outcomes.filter(outcome=0))
    return plan_of(study, replace(plan.extract, cells=cells), plan.halves), notes


def _values(quantity: Quantity, found: Found) -> dict[str, float | None]:
    value = None if found.value is None else quantity.shown(found.value)
    weak = None if found.low is None else quantity.shown(found.low, upward=False)
    strong = None if found.high is None else quantity.shown(found.high)
    falls = quantity.value_of(quantity.scale.most) < quantity.value_of(quantity.scale.least)
    low, high = (strong, weak) if falls else (weak, strong)
    return {"value": value, "low": low, "high": high}


class _Points:
    """Runs the values that the search asks for, and keeps their results."""

    def __init__(self, plan: Plan, quantity: Quantity, runner: Simulates) -> None:
        self._extract, self._quantity, self._runner = plan.extract, quantity, runner
        self.results: dict[float, list[BatchResult]] = {}

    def at(self, strength: float) -> Plan:
        study = self._quantity.study_at(self._quantity.value_of(strength))
        return checked(plan_of(study, self._extract))

    def measure(self, strength: float, replicates: int) -> np.ndarray:
        results = self.results.setdefault(strength, [])
        done = results[-1].replicates[-1] if results else 0
        stage = f"Trying {self._quantity.shown(strength):g}"
        self._runner.progress(stage, done, replicates)
        more = self._runner.batches(self.at(strength), range(done + 1, replicates + 1))
        with closing(more):
            for result in more:
                results.append(result)
                self._runner.progress(stage, result.replicates[-1], replicates)
        return np.concatenate([own.fits["rejected"].to_numpy() for own in results])

    def table(self) -> pl.DataFrame:
        """The rows of `solve_points`."""
        return pl.concat(
            with_power(add_fits(None, pl.concat(own.fits for own in results)))
            .drop("outcome", "analysis", "effect", "period_sd")
            .with_columns(number=number, value=float(self._quantity.shown(strength)))
            for number, (strength, results) in enumerate(self.results.items(), 1)
        )

    def feasible(self, scale: Scale) -> Scale:
        """Without the ends at which the trial cannot be run, as with fewer clusters than steps."""
        start = scale.within(scale.start)
        inside = next((own for own in (start, scale.most) if self._can_run(own)), start)
        self.at(inside)  # If neither can, this says why.
        least, most = (self._edge(scale, inside, end) for end in (scale.least, scale.most))
        return replace(scale, least=least, most=most)

    def _edge(self, scale: Scale, inside: float, outside: float) -> float:
        if self._can_run(outside):
            return outside
        while (middle := scale.rounded(sqrt(inside * outside))) not in (inside, outside):
            inside, outside = (middle, outside) if self._can_run(middle) else (inside, middle)
        return inside

    def _can_run(self, strength: float) -> bool:
        try:
            self.at(strength)
        except EhrpowerError:
            return False
        return True
