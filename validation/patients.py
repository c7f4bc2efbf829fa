"""Patients resampled whole, and an ordinal outcome, beside direct simulations of new patients.

Each truth is the power of trials whose patients are drawn afresh from the model that made the
extract, in the same hospitals, and tested by SciPy.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from scipy import special, stats

import ehrpower
from validation.check import Check
from validation.extracts import on_all_cores


class Planned(NamedTuple):
    design: str
    multiplier: float
    prevented: float
    plain_errs: int
    """1 if resampling records overstates its power, and -1 if that understates it."""


# Resampled records leave the repeats' noise out of the trial. A parallel trial also takes that of
# the extract for differences between hospitals, which is the larger error if the trial is longer.
PLANNED = (
    Planned("baseline", 1, 0.2, 1),
    Planned("parallel", 0.25, 0.25, 1),
    Planned("parallel", 3, 0.12, -1),
)
EXTRACTS, ORDINAL_EXTRACTS, REPLICATES, TRIALS = 45, 80, 100, 250
HOSPITALS, PATIENTS = 40, 152
# In points. The mean gap over these extracts has a standard error of up to 2.
TOLERANCE = 5
# The shares of patients with each number of stays. Those with more are at more risk in each.
STAYS, SHARES = np.array([1, 2, 3, 5, 8]), [0.55, 0.2, 0.12, 0.08, 0.05]
# SDs of the log odds.
HOSPITAL_SD, PATIENT_SD = 0.15, 2.0

# Log odds of the cuts between the levels, as with ventilator-free days: many at the lowest.
CUTS, LEVELS = np.array([-1.0, -0.7, -0.2, 0.5, 1.2, 2.5]), np.array([-1, 0, 7, 14, 20, 24, 28])
RECORDS, ORDINAL_SD, ORDINAL_MULTIPLIER, ODDS_RATIO = 60, 0.25, 4, 1.3


def repeat_stays() -> Iterator[Check]:
    found = 100 * np.mean(on_all_cores(_repeat_powers, range(EXTRACTS)), axis=0)
    for trial, (truth, records, patients) in zip(PLANNED, found, strict=True):
        errs = {1: "above", -1: "below"}[trial.plain_errs]
        yield Check(
            f"Repeat stays, {trial.design} at a multiplier of {trial.multiplier:g}: truth; records "
            "resampled; patients resampled",
            f"{truth:.1f}%; {records:.1f}%; {patients:.1f}%",
            f"patients within {TOLERANCE} of the truth, and records further {errs} it",
            abs(patients - truth) <= TOLERANCE < trial.plain_errs * (records - truth),
        )


def ordinal_posterior() -> Iterator[Check]:
    powers = on_all_cores(_ordinal_powers, range(ORDINAL_EXTRACTS))
    truth, plain, posterior = 100 * np.mean(powers, axis=0)
    yield Check(
        "Ordinal, parallel: truth; plain resampling; posterior draws",
        f"{truth:.1f}%; {plain:.1f}%; {posterior:.1f}%",
        f"posterior draws within {TOLERANCE} of the truth",
        abs(posterior - truth) <= TOLERANCE,
    )


def _new_patients(
    random: np.random.RandomState, levels: np.ndarray, count: int
) -> tuple[np.ndarray, ...]:
    """The stays and the events of each, along a new last axis."""
    stays = random.choice(STAYS, (*levels.shape, count), p=SHARES)
    own = random.normal(0.3 * np.log(stays) - 2.5, PATIENT_SD)
    return stays, random.binomial(stays, special.expit(levels[..., np.newaxis] + own))


def _repeat_powers(seed: int) -> list[list[float]]:
    random = np.random.RandomState(seed)
    levels = random.normal(0, HOSPITAL_SD, HOSPITALS)
    stays, events = (own.ravel() for own in _new_patients(random, levels, PATIENTS))
    patient = np.repeat(np.arange(len(stays)), stays)
    nth = np.arange(len(patient)) - (np.cumsum(stays) - stays)[patient]
    records = pl.DataFrame(
        {"hospital": patient // PATIENTS, "mrn": patient, "y": nth < events[patient]}
    )

    powers = []
    for trial in PLANNED:
        study = {"type": "binary", "design": trial.design, "effects": trial.prevented}
        study |= {"intervention_multiplier": trial.multiplier, "seed": seed}
        found = [_power(records, patient=own, **study) for own in (None, "mrn")]
        powers.append([_true_power(random, levels, trial), *found])
    return powers


def _true_power(random: np.random.RandomState, levels: np.ndarray, trial: Planned) -> float:
    def proportions(multiplier: float, prevented: np.ndarray | float) -> np.ndarray:
        drawn = _new_patients(random, np.tile(levels, (TRIALS, 1)), round(multiplier * PATIENTS))
        stays, events = (own.sum(axis=-1) for own in drawn)
        return np.asarray(random.binomial(events, 1 - prevented) / stays)

    treated = _arms(random)
    after = proportions(trial.multiplier, trial.prevented * treated)
    return _rejections(after - proportions(1, 0) if trial.design == "baseline" else after, treated)


def _ordinal_powers(seed: int) -> list[float]:
    random = np.random.RandomState(seed)
    levels = random.normal(0, ORDINAL_SD, HOSPITALS)

    def drawn(log_odds: np.ndarray, count: int) -> np.ndarray:
        latent = random.logistic(log_odds[..., np.newaxis], size=(*log_odds.shape, count))
        return np.asarray(LEVELS[np.searchsorted(CUTS, latent)])

    hospital = np.repeat(np.arange(HOSPITALS), RECORDS)
    records = pl.DataFrame({"hospital": hospital, "y": drawn(levels, RECORDS).ravel()})
    treated = _arms(random)
    means = drawn(levels + np.log(ODDS_RATIO) * treated, ORDINAL_MULTIPLIER * RECORDS).mean(axis=-1)
    study = {"type": "ordinal", "effects": ODDS_RATIO, "design": "parallel", "seed": seed}
    study |= {"intervention_multiplier": ORDINAL_MULTIPLIER}
    return [
        _rejections(means, treated),
        *(_power(records, posterior=own, **study) for own in (False, True)),
    ]


def _arms(random: np.random.RandomState) -> np.ndarray:
    """(trials, hospitals): a random half of each row is treated."""
    return np.asarray(random.rand(TRIALS, HOSPITALS).argsort(axis=1) < HOSPITALS // 2)


def _rejections(summaries: np.ndarray, treated: np.ndarray) -> float:
    arms = (summaries[own].reshape(TRIALS, -1) for own in (treated, ~treated))
    return float((stats.ttest_ind(*arms, axis=1).pvalue < 0.05).mean())


def _power(records: pl.DataFrame, **settings: Any) -> float:
    study = ehrpower.Study(
        outcomes="y", randomization="simple", analysis="cluster-t", replicates=REPLICATES
    )
    return float(ehrpower.run(records, study.replace(**settings), jobs=1).power["power"].item())
