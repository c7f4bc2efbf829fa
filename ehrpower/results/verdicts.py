"""Says when a run's numbers cannot be taken at face value."""

from typing import Any

import polars as pl

from ehrpower.analyses.catalogue import is_users
from ehrpower.resampling.effects import effect_type_of, is_no_effect, ratio_hint
from ehrpower.results.records import SCENARIO, StoredRun
from ehrpower.study.model import has_clusters

FAILURE_LIMIT = 0.01

_FEW_EVENTS = (
    "That happens when an arm has no events, or only events, or a covariate predicts them all: use "
    "a commoner outcome, {larger}, a smaller effect or fewer covariates."
)
_CURES = {
    "no events": _FEW_EVENTS,
    "infinite coefficient": _FEW_EVENTS,
    "no convergence": "Use fewer covariates, and check them for codes such as 9999 for unknown.",
    "no variation": "Too few records or clusters differ for a standard error: use more of them.",
}


def percent(share: float) -> str:
    """To one decimal, but never rounding to all or none."""
    value = 100 * share
    return f"{min(max(value, 0.1), 99.9) if 0 < share < 1 else value:.1f}"


def hopeless_scenarios(run: StoredRun) -> list[str]:
    """An error for each scenario in which every fit failed."""
    problems = [
        f"Every fit failed for {_name(run, row)}, so its power is unknown. {_cause(run, row)}"
        for row in run.power.filter(pl.col("power").is_null()).iter_rows(named=True)
    ]
    if 0 < len(problems) < len(run.power):
        problems[-1] += f" The other scenarios are stored as run {run.run_id}."
    return problems


def broken_analyses(run: StoredRun) -> list[str]:
    """An error for each analysis of the user's own that has failed in every fit of an outcome."""
    return [
        f"Every fit of {name} failed for {outcome} in the first {run.replicates:,} replicates, so "
        f"the run stopped. {_cause(run, rows.row(0, named=True))}"
        for (outcome, name), rows in run.power.group_by("outcome", "analysis", maintain_order=True)
        if is_users(str(name)) and rows["power"].is_null().all()
    ]


def run_warnings(run: StoredRun) -> list[str]:
    """Those stored, and for a partial run, those that its end would have stored."""
    warnings = [*run.warnings, *([run.message] if run.message else [])]
    is_short = run.replicates < run.study.replicates
    has_ended = run.status == "complete" or (run.status == "failed" and hopeless_scenarios(run))
    if has_ended and not is_short:
        return warnings
    most = "at most " * bool(run.study.precision)
    stop = f"{run.replicates:,} of {most}{run.study.replicates:,} replicates"
    if run.is_resumable and not broken_analyses(run):
        cure = "To finish it, repeat its `ehrpower run` command with --resume."
    else:
        cure = "It cannot be continued, so repeat its command."
    last = "" if is_short else ", before its last steps"
    partial = f"Run {run.run_id} is partial: it stopped after {stop}{last}. {cure}"
    return [*warnings, *power_warnings(run), partial]


def power_warnings(run: StoredRun) -> list[str]:
    warnings = []
    alpha, groups_differ = run.study.alpha, run.study.control != run.study.treated
    for row in run.power.drop_nulls("power").iter_rows(named=True):
        if row["failures"] > FAILURE_LIMIT * row["replicates"]:
            warnings.append(
                f"{percent(row['failures'] / row['replicates'])}% of fits failed for "
                f"{_name(run, row)}. They count as no rejection, so power can fall as the effect "
                f"grows. {_cause(run, row)}"
            )
        is_null = is_no_effect(run.outcome(row["outcome"]), row["effect"]) and not groups_differ
        if is_null and row["ci_low"] > alpha:
            warnings.append(
                f"With no effect, {row['analysis']} rejected {percent(row['power'])}% "
                f"({percent(row['ci_low'])}-{percent(row['ci_high'])}%) for {row['outcome']}"
                f"{_drift(row, 'at')}, above alpha = {alpha:g}. The analysis may not hold its "
                "level, which would overstate power."
                + " Run more --replicates to tell that from chance."
                * (row["ci_low"] < 2 * alpha)
            )
    return warnings


def _name(run: StoredRun, row: dict[str, Any]) -> str:
    effect = effect_type_of(run.outcome(row["outcome"])).label(row["effect"])
    return f"{row['outcome']} at an effect of {effect}{_drift(row, 'and')} ({row['analysis']})"


def _drift(row: dict[str, Any], word: str) -> str:
    return f" {word} a period SD of {row['period_sd']:g}" if row["period_sd"] else ""


def _cause(run: StoredRun, row: dict[str, Any]) -> str:
    causes = run.failures.filter(**{key: pl.lit(row[key]) for key in SCENARIO})
    status, message = causes.select("status", "message").row(0)
    if message:
        return f"The first error was: {message.rstrip('.')}."
    cure = _CURES[status].format(
        larger="longer periods" if has_clusters(run.study) else "larger --sizes"
    )
    if row["effect"] == 1:
        cure += ratio_hint(run.outcome(row["outcome"]))
    if (status, row["analysis"]) == ("no convergence", "gee"):
        cure = f"Try --working-correlation independence. {cure}"
    return f"The usual cause was: {status}. {cure}"
