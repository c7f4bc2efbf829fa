"""Says when a run's numbers cannot be taken at face value."""

from typing import Any

import polars as pl

from ehrpower.resampling.effects import EFFECT_TYPES
from ehrpower.results.records import SCENARIO, StoredRun

FAILURE_LIMIT = 0.01

_FEW_EVENTS = (
    "That happens when an arm has no events in a period: use a commoner outcome, longer periods or "
    "a smaller effect."
)
_CURES = {
    "no events": _FEW_EVENTS,
    "infinite coefficient": _FEW_EVENTS,
    "no convergence": "Use fewer covariates, and check them for codes such as 9999 for unknown.",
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


def power_warnings(run: StoredRun) -> list[str]:
    warnings = []
    alpha, none = run.study.alpha, EFFECT_TYPES[str(run.study.effect_type)].none
    for row in run.power.drop_nulls("power").iter_rows(named=True):
        if row["failures"] > FAILURE_LIMIT * row["replicates"]:
            warnings.append(
                f"{percent(row['failures'] / row['replicates'])}% of fits failed for "
                f"{_name(run, row)}. They count as no rejection, so power can fall as the effect "
                f"grows. {_cause(run, row)}"
            )
        if row["effect"] == none and row["ci_low"] > alpha:
            warnings.append(
                f"With no effect, {row['analysis']} rejected {percent(row['power'])}% "
                f"({percent(row['ci_low'])}-{percent(row['ci_high'])}%) for {row['outcome']}, "
                f"above alpha = {alpha:g}. The analysis may not hold its level, which would "
                "overstate power. Run more --replicates to tell that from chance."
            )
    return warnings


def _name(run: StoredRun, row: dict[str, Any]) -> str:
    effect = EFFECT_TYPES[str(run.study.effect_type)].label(row["effect"])
    return f"{row['outcome']} at an effect of {effect} ({row['analysis']})"


def _cause(run: StoredRun, row: dict[str, Any]) -> str:
    status = run.failures.filter(**{key: row[key] for key in SCENARIO})["status"][0]
    return f"The usual cause was: {status}. {_CURES.get(status, '')}".strip()
