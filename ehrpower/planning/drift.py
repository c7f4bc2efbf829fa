"""What a study's dates show of drift, and the power at the most that they cannot rule out."""

from contextlib import suppress
from dataclasses import replace
from math import isinf
from pathlib import Path

import polars as pl

from ehrpower.database.files import reading
from ehrpower.errors import EhrpowerError
from ehrpower.history import Measured
from ehrpower.plan import Plan
from ehrpower.planning.halves import drift_between, placebo_rates
from ehrpower.planning.work import Simulates, tallies_of
from ehrpower.report.drift import drift_warnings
from ehrpower.results.found_drift import found_drift
from ehrpower.results.records import DriftFindings, StoredRun
from ehrpower.results.tallies import SCENARIO, with_power
from ehrpower.sources.storage import Storage
from ehrpower.study.fields import MEASURED

# The upper end is a rough bound, so a quarter of the replicates will do, down to this many.
FEWEST_AT_UPPER_END = 200
_PARAMETERS = {"white_sd": "white_", "slow_sd": "slow_", "correlation": "correlation_"}


def find_drift(plan: Plan, runner: Simulates) -> DriftFindings:
    """With no placebo trial yet."""
    halves, measured = plan.history.halves, plan.history.measured
    if halves or measured:
        runner.progress("Measuring drift", 0, 1)
    between = drift_between(halves) if halves else None
    return _advised(plan, DriftFindings(between, None, measured_rows(plan)))


def stored_drift(plan: Plan, run: StoredRun) -> DriftFindings:
    stored = run.drift, run.placebo.drop("run_id", "check_id"), run.measured_drift
    drift, placebo, measured = (own if len(own) else None for own in stored)
    return _advised(plan, DriftFindings(drift, placebo, measured))


def with_placebo(
    found: DriftFindings, plan: Plan, replicates: int, runner: Simulates, always: bool = False
) -> DriftFindings:
    """The placebo trial is run, or extended, if the halves show drift or `always`."""
    halves = plan.history.halves
    if not halves or found.drift is None or not (always or (found.drift["low"] > 0).any()):
        return found
    placebo = placebo_rates(halves, replicates, found.placebo, runner)
    return _advised(plan, replace(found, placebo=placebo))


def _advised(plan: Plan, found: DriftFindings) -> DriftFindings:
    history = plan.history
    notes = [*(history.halves.warnings if history.halves else ()), *history.warnings]
    warnings = notes + drift_warnings(plan.study, found)
    return replace(found, warnings=list(dict.fromkeys(warnings)))


def measured_rows(plan: Plan) -> pl.DataFrame | None:
    """The rows of the table `measured_drift`."""
    if not (measured := plan.history.measured):
        return None
    lengths, rows = measured.lengths(plan.trial.schedule), []
    for name, own in zip(plan.outcome_names, measured.outcomes, strict=False):
        row = {"outcome": name, "bin": measured.bin, "bins": own.bins}
        row |= {"trial_bins": round(sum(lengths), 2), "has_drift": bool(own.has_drift)}
        intervals = {"period_sd": own.for_trial(lengths)[0], **own.parameters()}
        for key, (estimate, low, high) in intervals.items():
            start, most = _PARAMETERS.get(key, ""), None if isinf(high) else float(high)
            row |= {key: float(estimate), f"{start}low": float(low), f"{start}high": most}
        rows.append(row)
    return pl.DataFrame(rows).cast({pl.Null: pl.Float64})


def drift_known_elsewhere(storage: Storage, plan: Plan) -> dict[str, pl.DataFrame]:
    """Rows for `known_drift`: what the records' own file holds, if the results go to another."""
    if storage.results_path and isinstance(storage.data, Path):
        with suppress(EhrpowerError), reading(storage.data) as database:
            return {"known_drift": found_drift(database, plan.study).drop("run_id")}
    return {}


def upper_end_power(plan: Plan, replicates: int, runner: Simulates) -> list[pl.DataFrame]:
    """The measured scenarios, with their power at the upper end of the drift's interval."""
    measured: Measured | None = plan.history.measured
    if not (measured and MEASURED in (plan.study.drift or ())):
        return []
    upper = measured.drift(plan.trial.schedule, len(plan.trial.outcomes), is_upper_end=True)
    count = min(max(replicates // 4, FEWEST_AT_UPPER_END), replicates)
    at_end = plan.resampled(replace(plan.trial, drifts=(upper,)))
    power = with_power(tallies_of(runner, at_end, range(1, count + 1), "The most drift"))
    names = {"upper_drift_low": "ci_low", "upper_drift_high": "ci_high"}
    # A mean that could not be fitted has no scale on which to simulate its unbounded drift.
    unknown = [
        name
        for name, own in zip(plan.outcome_names, measured.outcomes, strict=False)
        if not (own.is_informative or any(own.for_trial([1])[1]))
    ]
    power = power.filter(~pl.col("outcome").is_in(unknown))
    return [power.select(*SCENARIO, upper_drift_power="power", **names)]
