"""The textbook's power, from the design effect, to set beside the simulation's.

It is that of a linear mixed model on equal clusters with simple randomization. With one period
that is the usual 1 + (m - 1) x ICC, and with steps it is the formula of Hussey and Hughes.
"""

from math import sqrt
from typing import Any

import numpy as np

from ehrpower.arrays import Floats
from ehrpower.design.schedule import Schedule
from ehrpower.outcomes.family import Family
from ehrpower.plan import Plan
from ehrpower.simulation.trial import SimulatedOutcome
from ehrpower.study.outcomes import outcomes_of

_UNEVEN = (
    *("effect_strength", "effect_from", "effect_until", "share_of_records", "share_of_clusters"),
    "scale",
)


def formula_rows(plan: Plan, profiles: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """One for each effect and period SD that a formula fits. `profiles` are the outcomes'."""
    if plan.trial.cells.multipliers is not None:
        return []
    return [
        _row(plan, outcome, profile, size, period_sd)
        for outcome, asked, profile in zip(
            plan.trial.outcomes, outcomes_of(plan.study), profiles, strict=True
        )
        if profile["icc"] is not None and profile["icc"] < 1 and asked.effect_type != "scale"
        if profile["sd"] and all(getattr(asked, key) is None for key in _UNEVEN)
        for period_sd in plan.trial.period_sds
        for size in outcome.effect.sizes
        if not outcome.effect.is_none(size) and _treated_mean(outcome, profile, size) is not None
    ]


def _row(
    plan: Plan, outcome: SimulatedOutcome, profile: dict[str, Any], effect: float, period_sd: float
) -> dict[str, Any]:
    from scipy.stats import nct, norm, t

    trial, alpha, family = plan.trial, plan.hypotheses.alpha, outcome.family
    schedule, clusters, icc = trial.schedule, trial.clusters, profile["icc"]
    control, treated = profile["mean"], _treated_mean(outcome, profile, effect) or 0.0
    variance = (
        profile["sd"] ** 2 * (1 + _variance(family, treated) / _variance(family, control)) / 2
    )
    sizes = trial.cells.table.group_by("cluster").sum()["records"].to_numpy()
    records = sizes.mean() * np.array(schedule.multipliers, float)
    cv = float(sizes.std() / sizes.mean())
    # Unequal sizes have a formula only with one period, where they inflate the clusters' part.
    between = variance * icc * (1 + cv**2 * (schedule.periods == 1))
    drift = (period_sd * family.link.slope((control + treated) / 2)) ** 2
    error = _treated_variance(schedule, clusters, between, variance * (1 - icc) / records + drift)
    centre = abs(treated - control) / sqrt(error)
    if freedom := clusters - 2 if schedule.periods == 1 else None:
        critical = t.isf(alpha / 2, freedom)
        power = nct.sf(critical, freedom, [centre, -centre]).sum()
    else:
        power = norm.sf(norm.isf(alpha / 2) + np.array([-centre, centre])).sum()
    return {
        "outcome": profile["outcome"],
        "effect": effect,
        "period_sd": period_sd,
        "control": control,
        "treated": treated,
        "sd": sqrt(variance),
        "icc": icc,
        "clusters": clusters,
        "records_per_period": records.tolist(),
        "size_cv": cv if schedule.periods == 1 else None,
        "design_effect": error / (4 * variance / (clusters * float(records.sum()))),
        "degrees_of_freedom": freedom,
        "power": min(float(power), 1.0),
    }


def _treated_variance(schedule: Schedule, clusters: int, between: float, within: Floats) -> float:
    """Of the effect, by generalized least squares on the cluster-periods' means."""
    precision = np.linalg.inv(np.diag(within) + between)
    x = np.insert(schedule.terms, 0, 1.0, axis=2)
    counts = clusters * np.array(schedule.shares) / sum(schedule.shares)
    information = np.einsum("a,api,pq,aqj->ij", counts, x, precision, x)
    return float(np.linalg.inv(information)[-1, -1])


def _treated_mean(
    outcome: SimulatedOutcome, profile: dict[str, Any], effect: float
) -> float | None:
    """A survival outcome counts as binary: whether the stay had the event."""
    mean: float = profile["mean"]
    kind = outcome.effect.type
    if kind.size == "shift":
        return mean + effect
    if kind.is_of_odds:
        return effect * mean / (1 - mean + effect * mean)
    treated = mean * (1 - effect if kind.size == "removed" else effect)
    return None if outcome.family.is_indicator and treated > 1 else treated


def _variance(family: Family, mean: float) -> float:
    """Of one record, up to a constant factor."""
    return mean * (1 - mean) if family.is_indicator else family.link.slope(mean)
