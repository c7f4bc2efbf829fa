"""Solves a study for the smallest effect, duration or number of clusters that has the power."""

from contextlib import closing
from dataclasses import replace
from math import isfinite, sqrt

import numpy as np
import polars as pl

from ehrpower.analyses.catalogue import analyses_of, is_hurt_by_drift
from ehrpower.engine.cautions import trial_warnings
from ehrpower.engine.checking import with_some_effects
from ehrpower.engine.defaults import with_defaults
from ehrpower.engine.options import Options
from ehrpower.engine.plan import make_trial
from ehrpower.engine.running import Runner
from ehrpower.engine.storage import Storage
from ehrpower.errors import EhrpowerError, choose
from ehrpower.extract.reading import Extract
from ehrpower.outcomes.effects import without_effect
from ehrpower.planning.drift import find_drift, with_placebo
from ehrpower.planning.estimating import read_inputs
from ehrpower.planning.goals import UNHEEDED
from ehrpower.planning.progress import Progress, unheard
from ehrpower.planning.quantities import QUANTITIES, Quantity
from ehrpower.planning.search import BUDGET, FEWEST, PILOT, Found, Scale, search
from ehrpower.report.phrases import percent
from ehrpower.report.warnings import hopeless_scenarios, power_warnings
from ehrpower.resampling.trial import Trial
from ehrpower.results.labels import checked_label, set_label
from ehrpower.results.records import BatchResult, StoredRun
from ehrpower.results.store import RunWriter, read_run, study_text
from ehrpower.results.tallies import add_fits, with_power
from ehrpower.study.model import MAX_REPLICATES, Study
from ehrpower.study.outcomes import outcomes_of, with_outcomes


def solve_study(
    storage: Storage,
    given: Study,
    name: str,
    target: float,
    options: Options,
    progress: Progress = unheard,
    with_fits: bool = False,
    *,
    label: str | None = None,
) -> StoredRun:
    """Returns the run at the last point tried, with the solution and every point."""
    make_quantity = choose(QUANTITIES, name, "What to solve for")
    _check(given, target)
    label = checked_label(label)
    extract, halves = read_inputs(storage, with_defaults(with_some_effects(given)))
    asked = extract.study.model_copy(update={"sizes": given.sizes})  # They set the arms' ratio.
    extract, notes = _first_scenario(extract)
    quantity = make_quantity(extract, given)

    with closing(Runner(extract.study, options)) as runner, storage.results() as database:
        points = _Points(extract, quantity, runner, progress)
        scale = points.feasible(quantity.scale)
        drift = None
        if halves:
            drift = find_drift(halves, progress)
            drift = with_placebo(drift, halves, given.replicates, runner, progress)
        replicates = min(given.replicates, int(MAX_REPLICATES / BUDGET))
        found = search(points.measure, scale, target, given.alpha, replicates)

        last, trial = points.at(found.anchor)
        results = points.results[found.anchor]
        study = last.study.model_copy(update={"replicates": results[-1].replicates[-1]})
        # Small strata can round differently at the answer than at the last point.
        answer = trial if found.value is None else points.at(scale.within(found.value))[1]
        warnings = [*notes, *extract.warnings, *trial_warnings(study, answer), *runner.warnings]
        warnings += _level_warnings(last, runner, replicates)
        last = replace(last, study=study, warnings=warnings + (drift.warnings if drift else []))
        with RunWriter.start(database, last, keep_cells=False, drift=drift) as writer:
            set_label(database, writer.run_id, label)
            for result in results:
                writer.add(result)
            run = read_run(database, writer.run_id)
            problems = hopeless_scenarios(run)
            solution = {"quantity": name, "target": target, "study": study_text(asked)}
            solution |= _values(quantity, found)
            writer.solved(None if problems else solution, points.table())
            at_least = [_LEAST] * (found.value == scale.least)
            warnings = last.warnings + power_warnings(run) + at_least
            writer.finish(replace(last, warnings=warnings), problems)
        if problems:
            raise EhrpowerError(*problems)
        return read_run(database, writer.run_id, with_fits)


_LEAST = (
    "The target is met at the smallest value that can be tried. Run the study with no effect, to "
    "check that its analysis holds its level there."
)


def _level_warnings(extract: Extract, runner: Runner, replicates: int) -> list[str]:
    """Where drift may break the analysis, how much of the power that accounts for."""
    study, (outcome,) = extract.study, outcomes_of(extract.study)
    (name,) = analyses_of(outcome)
    if not (any(study.period_sd) and is_hurt_by_drift(study, name)):
        return []
    study = with_outcomes(study, [without_effect(outcome)])
    count = max(round(PILOT * replicates), FEWEST)
    found = runner.power(replace(extract, study=study), make_trial(study, extract.cells), count)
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


def _first_scenario(extract: Extract) -> tuple[Extract, list[str]]:
    """The first outcome under its first analysis. Its draws are those that it has in a run."""
    study, (outcome, *others) = extract.study, outcomes_of(extract.study)
    names, notes = analyses_of(outcome), []
    if others:
        notes.append(f"Solved for {outcome.name}, the first outcome. Pick another with --outcome.")
    if len(names) > 1:
        notes.append(f"Solved for {names[0]}, the first analysis. Pick another with --analysis.")
    if study.outer_bootstraps:
        notes.append("--outer-bootstraps changes nothing here. It is for run.")
    notes += [UNHEEDED] * bool(study.precision)
    first = outcome.model_copy(update={"analysis": (outcome.analysis or ())[:1]})
    plain = dict.fromkeys(("outer_bootstraps", "inner_replicates", "precision"))
    study = with_outcomes(study, [first]).model_copy(update=plain)
    cells = replace(extract.cells, outcomes=extract.cells.outcomes.filter(outcome=0))
    return replace(extract, study=study, cells=cells), notes


def _values(quantity: Quantity, found: Found) -> dict[str, float | None]:
    value = None if found.value is None else quantity.shown(found.value)
    weak = None if found.low is None else quantity.shown(found.low, upward=False)
    strong = None if found.high is None else quantity.shown(found.high)
    falls = quantity.value_of(quantity.scale.most) < quantity.value_of(quantity.scale.least)
    low, high = (strong, weak) if falls else (weak, strong)
    return {"value": value, "low": low, "high": high}


class _Points:
    """Runs the values that the search asks for, and keeps their results."""

    def __init__(
        self, extract: Extract, quantity: Quantity, runner: Runner, progress: Progress
    ) -> None:
        self._extract, self._quantity = extract, quantity
        self._runner, self._progress = runner, progress
        self.results: dict[float, list[BatchResult]] = {}

    def at(self, strength: float) -> tuple[Extract, Trial]:
        study = self._quantity.study_at(self._quantity.value_of(strength))
        return replace(self._extract, study=study), make_trial(study, self._extract.cells)

    def measure(self, strength: float, replicates: int) -> np.ndarray:
        results = self.results.setdefault(strength, [])
        done = results[-1].replicates[-1] if results else 0
        stage = f"Trying {self._quantity.shown(strength):g}"
        self._progress(stage, done, replicates)
        more = self._runner.batches(*self.at(strength), range(done + 1, replicates + 1))
        with closing(more):
            for result in more:
                results.append(result)
                self._progress(stage, result.replicates[-1], replicates)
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
