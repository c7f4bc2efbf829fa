"""The textbook's power, from the design effect, to set beside the simulation's.

It is that of a linear mixed model on equal clusters with simple randomization, by generalized least
squares on the cluster-periods' means. With one period that is the usual 1 + (m - 1) x ICC, and with
steps it is the formula of Hussey and Hughes. Drift adds to the covariance of a cluster's means.
"""

from dataclasses import replace
from fractions import Fraction
from math import sqrt
from typing import Any

import numpy as np
import scipy

from ehrpower.arrays import Floats
from ehrpower.design.hypotheses import DIFFERENCE, RATIO, Hypotheses
from ehrpower.design.schedule import Schedule
from ehrpower.design.terms import with_intercept
from ehrpower.extract.profiling import MEAN, SD
from ehrpower.outcomes.effects import UNEVEN_KEYS, effect_of
from ehrpower.outcomes.family import Family, Regression, family_of
from ehrpower.plan import Plan
from ehrpower.planning.clustering import variation
from ehrpower.results.truth import Truth
from ehrpower.simulation.trial import Drift
from ehrpower.study.fields import MEASURED
from ehrpower.study.model import Outcome
from ehrpower.study.outcomes import outcomes_of


def formula_rows(plan: Plan) -> list[dict[str, Any]]:
    """One for each contrast, treatment of drift and effect that a formula fits. A replay has
    none."""
    schedule = plan.trial.schedule
    if plan.trial.cells.multipliers is not None or schedule.dropout or not plan.study.cluster:
        return []
    return [
        row
        for outcome, asked in enumerate(outcomes_of(plan.study))
        if _has_formula(asked) and (profile := _profile(plan, outcome))
        for truth in [Truth(asked, schedule, plan.hypotheses[outcome])]
        for number, contrast in enumerate(schedule.contrasts)
        for drift in plan.trial.drifts
        for size in effect_of(asked).sizes
        if truth.is_hoped_for(contrast.name, size)
        if (row := _row(plan, truth, profile, number, size, drift))
    ]


def _has_formula(outcome: Outcome) -> bool:
    family = family_of(outcome)
    return (
        # An ordinal outcome's odds ratio is no change in a mean or a proportion.
        family.regression != Regression.ORDINAL
        and outcome.effect_type != "scale"
        and all(getattr(outcome, key) is None for key in (*UNEVEN_KEYS, "scale"))
        # A difference in rates is for each unit of time, of which the formula knows nothing.
        and not (outcome.margin_scale == DIFFERENCE and (family.is_timed or outcome.exposure))
    )


def _profile(plan: Plan, outcome: int) -> dict[str, Any] | None:
    """What the formula takes from the extract, if its records vary within clusters."""
    cells, found = plan.trial.cells, variation(plan, outcome)
    if not (found and found.has_noise):
        return None
    values = cells.outcomes.filter(outcome=outcome).hstack(cells.table.select("records"))
    moments = values.select(mean=MEAN, sd=SD).row(0, named=True)
    return moments | {"outcome": outcome, "icc": found.icc, "repeats": found.repeats}


def _row(
    plan: Plan, truth: Truth, profile: dict[str, Any], number: int, effect: float, drift: Drift
) -> dict[str, Any] | None:
    """For the contrast with this `number`."""
    trial, family, icc = plan.trial, family_of(truth.outcome), profile["icc"]
    schedule, clusters, contrast = trial.schedule, trial.clusters, trial.schedule.contrasts[number]
    means = _means(truth, profile["mean"], effect, schedule.acting)
    alone = _means(truth, profile["mean"], effect, np.eye(len(schedule.conditions)))
    if family.is_indicator and max(means.max(), alone.max()) > 1:
        return None
    widest = contrast.weights[np.abs(contrast.weights @ (alone - profile["mean"])).argmax()]
    treated = float(alone[widest.argmax()])
    control = float(alone[widest.argmin()]) if widest.min() < 0 else profile["mean"]
    spread = (_variance(family, control) + _variance(family, treated)) / _variance(
        family, profile["mean"]
    )
    if not (variance := profile["sd"] ** 2 * spread / 2):
        return None
    sizes = trial.cells.cluster_sizes
    records = sizes.mean() * np.array(schedule.multipliers, float) * schedule.observed.any(axis=0)
    cv, has_one_period = float(sizes.std() / sizes.mean()), len(schedule.observed_periods) == 1
    # Unequal sizes have a formula only with one period, where they inflate the clusters' part.
    between = variance * icc * (1 + cv**2 * has_one_period)
    noise = profile["repeats"] * variance * (1 - icc) / np.where(records > 0, records, 1)
    moves = np.zeros((schedule.periods,) * 2)
    if drift.paths:
        path, slope = drift.paths[profile["outcome"]], family.link.slope((control + treated) / 2)
        # The ICC holds the extract's own drift, and the trial's takes the place of that.
        held = _drift_in_icc(plan, profile["outcome"]) if drift.name == MEASURED else 0.0
        between, moves = max(between - slope**2 * held, 0.0), slope**2 * path.covariance
    of_means = between + moves + np.diag(noise)
    counts = clusters * np.array(schedule.shares) / sum(schedule.shares)
    expected, covariance = _least_squares(schedule, number, counts, of_means, means)
    freedom = clusters - 1 - schedule.terms.shape[2] if has_one_period else None
    if freedom is not None and freedom < 1:
        return None
    total = float(counts @ schedule.observed @ records)
    sides = [(_as_difference(truth, null, control), side) for null, side in truth.hypotheses.sides]
    return {
        "outcome": truth.outcome.name,
        "effect": effect,
        "period_sd": drift.period_sd,
        "control": control,
        "treated": treated,
        "sd": sqrt(variance),
        "icc": icc,
        "clusters": clusters,
        "records_per_period": records.tolist(),
        "size_cv": cv if has_one_period else None,
        "design_effect": float(covariance.diagonal().mean()) / (4 * variance / total),
        "degrees_of_freedom": freedom,
        "power": _power(expected, covariance, freedom, sides, truth.hypotheses),
        "contrast": contrast.name,
        "drift": drift.name,
    }


def _drift_in_icc(plan: Plan, outcome: int) -> float:
    """The variance of the measured drift in one period that is as long as the extract."""
    assert plan.history.measured
    whole = replace(plan.trial.schedule, multipliers=(Fraction(1),))
    return float(plan.history.measured.drift(whole, outcome + 1).paths[outcome].covariance.item())


def _least_squares(
    schedule: Schedule, number: int, counts: Floats, of_means: Floats, means: Floats
) -> tuple[Floats, Floats]:
    """The contrast's expected estimate, which slow uptake or carry-over can bias, and its
    covariance. `counts` are the arms' clusters, `means` is (arms, periods), and `of_means` is the
    covariance of one cluster's means in its periods."""
    model, terms = schedule.model, with_intercept(schedule.terms)
    information, score = np.zeros((terms.shape[2],) * 2), np.zeros(terms.shape[2])
    for count, x, y, seen in zip(counts, terms, means, schedule.observed, strict=True):
        weighted = count * x[seen].T @ np.linalg.inv(of_means[np.ix_(seen, seen)])
        information, score = information + weighted @ x[seen], score + weighted @ y[seen]
    inverse = np.linalg.pinv(information, 1e-13, hermitian=True)[-model.tested :]
    rows = model.weights[number]
    return rows @ inverse @ score, rows @ inverse[:, -model.tested :] @ rows.T


def _power(
    expected: Floats,
    covariance: Floats,
    freedom: int | None,
    sides: list[tuple[float, int]],
    hypotheses: Hypotheses,
) -> float:
    special = scipy.special  # scipy.stats would add half a second to a run.

    def beyond(centre: float, alpha: float) -> float:
        if not freedom:
            return float(special.ndtr(centre + special.ndtri(alpha)))
        critical = special.stdtrit(freedom, alpha)
        # Far out in a tail it can give up.
        far = float(centre + critical > 0)
        return float(np.nan_to_num(special.nctdtr(freedom, -centre, critical), nan=far))

    alpha, count = hypotheses.alpha, len(expected)
    if count > 1:
        distance = max(float(expected @ np.linalg.solve(covariance, expected)), 1e-12)
        if freedom:
            below = special.ncfdtr(
                count, freedom, distance, special.fdtri(count, freedom, 1 - alpha)
            )
        else:
            below = special.chndtr(special.chdtri(count, alpha), count, distance)
        return 1 - float(np.nan_to_num(below))
    powers = [
        beyond(side * centre, alpha)
        if side
        else beyond(centre, alpha / 2) + beyond(-centre, alpha / 2)
        for null, side in sides
        for centre in [(expected.item() - null) / sqrt(covariance.item())]
    ]
    return min(max(sum(powers) - (len(powers) - 1), 0.0), 1.0)


def _means(truth: Truth, mean: float, size: float, shares: Floats) -> Floats:
    """Under each mix of the conditions' `shares`, which are on its last axis. A survival outcome
    counts as binary: whether the stay had the event."""
    effect = effect_of(truth.outcome)
    sizes = np.array(effect.by_condition(size, truth.schedule.conditions))
    if effect.type.size == "shift":
        return np.asarray(mean + shares @ sizes)
    ratio = (1 - shares * sizes if effect.type.size == "removed" else sizes**shares).prod(axis=-1)
    return np.asarray(_times_odds(mean, ratio) if effect.type.is_of_odds else mean * ratio)


def _as_difference(truth: Truth, null: float, control: float) -> float:
    """A null value on the estimate's scale, as a difference in the mean of a record."""
    if truth.outcome.margin_scale != RATIO:
        return null
    is_of_odds = family_of(truth.outcome).regression == Regression.LOGISTIC
    return (
        float(_times_odds(control, np.exp(null)) if is_of_odds else control * np.exp(null))
        - control
    )


def _times_odds(share: float, ratio: Floats) -> Floats:
    return ratio * share / (1 - share + ratio * share)


def _variance(family: Family, mean: float) -> float:
    """Of one record, up to a constant factor."""
    return mean * (1 - mean) if family.is_indicator else family.link.slope(mean)
