"""Solves a study for the smallest effect, duration, number of clusters or margin that has power."""

from collections import deque
from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import replace
from math import isfinite, sqrt

import numpy as np
import polars as pl

from ehrpower.analyses.analysis import is_hurt_by_drift
from ehrpower.database.turns import Patience
from ehrpower.defaults import with_some_effects
from ehrpower.design.hypotheses import GREATER, LESS
from ehrpower.errors import EhrpowerError, choose, refuse
from ehrpower.finding import Finding, refuse_doubts
from ehrpower.outcomes.effects import effect_type_of, without_effect
from ehrpower.plan import Plan, checked, plan_of, read_plan
from ehrpower.planning.cautions import UNHEEDED_PRECISION, plan_warnings
from ehrpower.planning.drift import (
    drift_known_elsewhere,
    find_drift,
    upper_end_power,
    with_placebo,
)
from ehrpower.planning.facts import facts_of, formula_power
from ehrpower.planning.hopes import (
    with_first_margin,
    with_hoped_effects,
    with_margin,
    with_some_margins,
)
from ehrpower.planning.quantities import QUANTITIES, Quantity
from ehrpower.planning.search import BUDGET, FEWEST, PILOT, Found, Scale, search
from ehrpower.planning.work import Simulates, StartRunner, tallies_of
from ehrpower.report.phrases import percent
from ehrpower.report.warnings import hopeless_scenarios, power_warnings
from ehrpower.results.families import RULES
from ehrpower.results.labels import checked_label
from ehrpower.results.reading import read_entered, read_run
from ehrpower.results.records import BatchResult, StoredRun
from ehrpower.results.rows import study_text
from ehrpower.results.schema import enter
from ehrpower.results.store import OnStart, RunWriter, labelling
from ehrpower.results.tallies import with_power
from ehrpower.screening import screen_trial
from ehrpower.sources.storage import Storage
from ehrpower.study.drifts import drifts_of, leading_drift
from ehrpower.study.fields import MAX_REPLICATES, REPLAY
from ehrpower.study.lengths import follows_dates
from ehrpower.study.model import Study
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
    rule: str | None = None,
    plan: Plan | None = None,
    on_start: OnStart | None = None,
) -> StoredRun:
    """Returns the run at the last point tried, with the solution and every point. With a `rule`,
    the target is joint power, and otherwise that of the first outcome and contrast. `plan` is that
    of `study_to_read`, if it is read already."""
    make_quantity = choose(QUANTITIES, name, "What to solve for")
    _check(given, name, target, rule)
    label = checked_label(label)
    is_margin = name == "margin"
    plan = plan or read_plan(study_to_read(given, name), storage)
    findings = findings_of_solve(plan, name)
    plan = with_first_margin(plan, given, bool(rule or plan.study.adjust)) if is_margin else plan
    plan = with_hoped_effects(plan, given, name)
    asked = plan.study.model_copy(update={"sizes": given.sizes})  # They set the arms' ratio.
    asked = with_margin(asked, None) if is_margin else asked
    plan, notes = _first_scenario(plan, rule)
    plan = replace(plan, findings=findings)
    if name == "clusters" and plan.replayed:
        notes.append("A replay cannot try more clusters than it has. --drift measured can.")
    quantity = make_quantity(plan, given)
    refuse_doubts(findings, given.strict)
    known = drift_known_elsewhere(storage, plan)

    with closing(start_runner(plan)) as runner, storage.destination() as destination:
        with destination.writing(Patience.FOR_READERS) as database:
            enter(database)  # A file that cannot take the answer is refused before the search.
        points = _Points(plan, quantity, runner, rule)
        scale = points.feasible(quantity.scale)
        replicates = min(given.replicates, int(MAX_REPLICATES / BUDGET))
        with closing(points):
            alpha = _two_sided_alpha(plan)
            found = search(points.measure, scale, target, alpha, replicates, points.expect)

        results = points.results[found.anchor]
        last = points.at(found.anchor).changed(replicates=results[-1].replicates[-1])
        # Small strata can round differently at the answer than at the last point.
        answer = last if found.value is None else points.at(scale.within(found.value))
        warnings = [*notes, *plan_warnings(replace(last, trial=answer.trial)), *runner.warnings]
        warnings += _inflation_warnings(last, runner, replicates)
        drift = with_placebo(find_drift(last, runner), last, given.replicates, runner)
        warnings += drift.warnings
        # The points go in first, as they tell a reader that this is no ordinary run.
        facts = facts_of(last) | known | {"solve_points": points.table()}
        rows = False, drift, facts, None, labelling(label, on_start)
        with RunWriter.start(destination, last, warnings, *rows, Patience.ENDLESS) as writer:
            for result in results:
                writer.add(result)
            solution = {"quantity": name, "target": target, "study": study_text(asked)}
            solution |= _values(quantity, found) | ({"rule": rule} if rule else {})
            with writer.caught_up() as database:
                run = read_entered(database, writer.run_id)
                problems = hopeless_scenarios(run)
                if not problems:
                    writer.solved(database, solution)
            warnings = warnings + power_warnings(run) + [_LEAST] * (found.value == scale.least)
            beside = formula_power(last) + upper_end_power(last, run.replicates, runner)
            with writer.caught_up() as database:
                writer.finish(database, last, warnings, problems, beside=beside)
                refuse(problems)
                return read_run(database, writer.run_id, with_fits)


def study_to_read(given: Study, name: str) -> Study:
    """With stand-ins for the effects and margins that a solve for `name` may leave out."""
    return with_some_effects(with_some_margins(given) if name == "margin" else given)


def findings_of_solve(plan: Plan, name: str) -> tuple[Finding, ...]:
    """The plan's, without those about what is solved for, as the search replaces that. A doubt
    about any other size or margin stands."""
    code = _ABOUT.get(name)
    kept = tuple(own for own in plan.findings if own.code != code)
    if name == "duration" or kept == plan.findings:
        return kept
    study = (
        with_margin(plan.study, None) if name == "margin" else _without_first_effects(plan.study)
    )
    return kept + tuple(own for own in screen_trial(study, plan.trial) if own.code == code)


def _without_first_effects(study: Study) -> Study:
    """Any outcome that lists the same ones moves with the first."""
    first, *_ = outcomes = outcomes_of(study)
    moving, none = (first.effect_type, first.effects), {"effects": (effect_type_of(first).none,)}
    changes = ((own, none if (own.effect_type, own.effects) == moving else {}) for own in outcomes)
    return with_outcomes(study, [own.model_copy(update=change) for own, change in changes])


_ABOUT = {"effect": "implausible-effect", "margin": "implausible-effect", "duration": "long-trial"}
_LEAST = (
    "The target is met at the smallest value that can be tried. Run the study with no effect, to "
    "check its analysis's type I error there."
)


def _inflation_warnings(plan: Plan, runner: Simulates, replicates: int) -> list[str]:
    """Where drift may break the analysis, how much of the power that accounts for."""
    name = plan.analyses[0].name
    has_drift = plan.trial.drifts_at_all or plan.replayed
    if not (has_drift and is_hurt_by_drift(name, plan.trial.schedule)):
        return []
    if plan.hypotheses[0].margin:  # "No effect" is then no null. The plan's own warning stands.
        return []
    study = with_outcomes(plan.study, [without_effect(own) for own in outcomes_of(plan.study)])
    study = study.model_copy(update={"adjust": None})  # It would hide an inflated level.
    count = max(round(PILOT * replicates), FEWEST)
    found = with_power(tallies_of(runner, plan.of(study), range(1, count + 1)))
    return [
        f"With no effect at all, {name} rejected {percent(level)}% of {count:,} replicates at the "
        "last point tried, so the answer is too hopeful."
        for level in found.head(1).filter(pl.col("ci_low") > study.alpha)["power"]
    ]


def _two_sided_alpha(plan: Plan) -> float:
    """That of a two-sided test with the same critical value, which guides the search's steps."""
    hypotheses = plan.hypotheses[0]
    return min(
        hypotheses.strictest_alpha * (2 if hypotheses.alternative in (LESS, GREATER) else 1), 0.9
    )


def _check(study: Study, quantity: str, target: float, rule: str | None) -> None:
    if rule is not None:
        choose(dict.fromkeys(RULES), rule, "--joint")
    if not (isfinite(target) and study.alpha < target < 1):
        raise EhrpowerError(
            f"--power cannot be {target:g}: it must be above alpha, {study.alpha:g}, and below 1. "
            "Write 0.8 for 80%."
        )
    leading = leading_drift(study).drift
    if (quantity, leading) == ("duration", REPLAY):
        raise EhrpowerError(
            "A replay takes other real months for each duration, so its power need not rise with "
            "it. Solve with --drift measured, and then run the answer with --drift replay."
        )
    if len(study.period_sd) > 1 and not follows_dates(study):
        raise EhrpowerError(
            "The answer depends on the drift, and --period-sd lists several. Solve for each in "
            f"turn, as in --period-sd {max(study.period_sd):g}."
        )


def _first_scenario(plan: Plan, rule: str | None) -> tuple[Plan, list[str]]:
    """Each outcome under its first analysis. The later outcomes stay only if they count, in an
    adjustment or for joint power. The draws are those of a run."""
    study, outcomes, contrasts = plan.study, outcomes_of(plan.study), plan.trial.schedule.contrasts
    names, notes = analyses_of(outcomes[0]), []
    if rule and plan.hypotheses[0].family_size == 1:
        raise EhrpowerError(
            "--joint needs several outcomes or contrasts, and the study has one test. Leave it out."
        )
    if outcomes[1:] and not rule:
        cure = "List another first" if study.adjust else "Pick another with --outcome"
        notes.append(f"Solved for {outcomes[0].name}, the first outcome. {cure}.")
    if contrasts[1:] and not rule:
        notes.append(
            f"Solved for {contrasts[0].words}, the first contrast. List another first in "
            "--contrasts, or pass --joint all."
        )
    if len(names) > 1:
        notes.append(f"Solved for {names[0]}, the first analysis. Pick another with --analysis.")
    if study.outer_bootstraps:
        notes.append("--outer-bootstraps changes nothing here. It is for run.")
    notes += [UNHEEDED_PRECISION] * bool(study.precision)
    kept = [
        own.model_copy(update={"analysis": (own.analysis or ())[:1]})
        for own in (outcomes if rule or study.adjust else outcomes[:1])
    ]
    plain: dict[str, object] = dict.fromkeys(("outer_bootstraps", "inner_replicates", "precision"))
    if follows_dates(study) and drifts_of(study)[1:]:
        name = leading_drift(study).drift
        other = (
            "the period SD, add --drift none" if any(study.period_sd) else "another, pass it alone"
        )
        notes.append(f"Solved for --drift {name}. To solve for {other}.")
        plain |= {"drift": (name,), "period_sd": (0.0,), "period_correlation": None}
    study, cells = with_outcomes(study, kept).model_copy(update=plain), plan.extract.cells
    cells = replace(cells, outcomes=cells.outcomes.filter(pl.col("outcome") < len(kept)))
    return plan_of(study, replace(plan.extract, cells=cells), plan.history), notes


def _values(quantity: Quantity, found: Found) -> dict[str, float | None]:
    value = None if found.value is None else quantity.shown(found.value)
    weak = None if found.low is None else quantity.shown(found.low, upward=False)
    strong = None if found.high is None else quantity.shown(found.high)
    falls = quantity.value_of(quantity.scale.most) < quantity.value_of(quantity.scale.least)
    low, high = (strong, weak) if falls else (weak, strong)
    return {"value": value, "low": low, "high": high}


class _Points:
    """Runs the values that the search asks for, and keeps their results. Close it after use."""

    def __init__(self, plan: Plan, quantity: Quantity, runner: Simulates, rule: str | None) -> None:
        self._plan, self._quantity, self._runner = plan, quantity, runner
        self._first = {
            "outcome": pl.lit(plan.outcome_names[0]),
            "contrast": pl.lit(plan.trial.schedule.contrasts[0].name),
        }
        self._rule = rule
        self.results: dict[float, list[BatchResult]] = {}
        # The strengths and replicates that are under way, and their results.
        self._expected = deque[tuple[float, int]]()
        self._coming: Generator[BatchResult, None, None] | None = None

    def at(self, strength: float) -> Plan:
        study = self._quantity.study_at(self._quantity.value_of(strength))
        return checked(self._plan.of(study))

    def expect(self, tries: Sequence[tuple[float, int]]) -> None:
        """Gives up what was expected before. Only what is then measured is kept."""
        self.close()
        ranges: dict[float, list[range]] = {}
        for strength, replicates in tries:
            done = ranges[strength][-1][-1] if strength in ranges else self._done(strength)
            if replicates > done:
                ranges.setdefault(strength, []).append(range(done + 1, replicates + 1))
        self._expected.extend((at, own[-1]) for at in ranges for own in ranges[at])
        self._coming = self._runner.together(map(self.at, ranges), list(ranges.values()))

    def measure(self, strength: float, replicates: int) -> np.ndarray:
        if not self._expected or self._expected.popleft() != (strength, replicates):
            self.expect([(strength, replicates)])
            self._expected.clear()
        assert self._coming
        stage = f"Trying {self._quantity.shown(strength):g}"
        self._runner.progress(stage, self._done(strength), replicates)
        while self._done(strength) < replicates:
            self.results.setdefault(strength, []).append(next(self._coming))
            self._runner.progress(stage, self._done(strength), replicates)
        return self._judged(strength)["rejected"].to_numpy()

    def close(self) -> None:
        self._expected.clear()
        if self._coming:
            self._coming.close()

    def _done(self, strength: float) -> int:
        return self.results[strength][-1].replicates[-1] if strength in self.results else 0

    def _judged(self, strength: float) -> pl.DataFrame:
        """A row for each replicate: whether it `rejected`, and whether a fit in that `failed`."""
        fits = pl.concat(own.fits for own in self.results[strength])
        rejected = pl.any("rejected") if self._rule == "any" else pl.all("rejected")
        replicates = (fits if self._rule else fits.filter(**self._first)).group_by("replicate")
        return replicates.agg(rejected, failed=(pl.col("status") != "ok").any()).sort("replicate")

    def table(self) -> pl.DataFrame:
        """The rows of `solve_points`."""
        counts = {
            "replicates": pl.len(),
            "rejections": pl.sum("rejected"),
            "failures": pl.sum("failed"),
        }
        return pl.concat(
            with_power(self._judged(strength).select(**counts).cast(pl.Int32)).with_columns(
                number=number, value=float(self._quantity.shown(strength))
            )
            for number, strength in enumerate(self.results, 1)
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
