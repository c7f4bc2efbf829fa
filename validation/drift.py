"""What drift does to each analysis, and whether `check` finds it."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

import ehrpower
from tests.dated import dated_stays
from validation.check import Check
from validation.extracts import demo_records, on_all_cores, stays, with_events
from validation.paper import LENGTHS
from validation.public_data import read_public

# Period SD -> percent: type I error of cox-frailty and of the jackknife, and its power at 20%.
DRIFT_TABLE = {0: (4.8, 4.3, 90), 0.1: (11, 5.3, 79), 0.2: (23, 5.0, 51)}
AWARDS = ehrpower.Study(
    type="binary",
    outcomes="Bagrut_status",
    cluster="school_id",
    where="year <= 2000",
    date="year",
    randomization="simple",
)
EXTRACTS = 200
_STEADY = {
    "common": {"type": "survival"},
    "rare": {"type": "survival"},
    "binary": {"type": "binary"},
    "overdispersed": {"type": "count", "exposure": "discharge_time"},
    "continuous": {"type": "continuous"},
}


def drift_table() -> Iterator[Check]:
    study = ehrpower.Study(
        outcomes="mrsa_vre",
        **LENGTHS,
        effects=(0, 0.2),
        period_sd=tuple(DRIFT_TABLE),
        analysis="cox-frailty,jackknife,permutation,cox-frailty-period",
        replicates=4000,
    )
    result = ehrpower.run(demo_records(), study)

    def row(analysis: str, effect: float) -> tuple[list[float], str]:
        found = (100 * result.power.filter(analysis=analysis, effect=effect)["power"]).to_list()
        return found, "; ".join(f"{own:.1f}%" for own in found)

    def printed(column: int) -> str:
        return "; ".join(f"{own[column]}%" for own in DRIFT_TABLE.values())

    at = "at period SD 0; 0.1; 0.2"
    found, text = row("cox-frailty", 0)
    warns = any("With no effect, cox-frailty rejected" in own for own in result.warnings)
    target = f"{printed(0)}, the last over 15% with a warning"
    yield Check(f"Type I error of cox-frailty {at}", text, target, found[-1] > 15 and warns)
    for name in ("jackknife", "permutation"):
        found, text = row(name, 0)
        yield Check(
            f"Type I error of {name} {at}",
            text,
            "3.5% to 6.5%",
            3.5 <= min(found) <= max(found) <= 6.5,
        )
    found, text = row("cox-frailty-period", 0)
    yield Check(f"Type I error of cox-frailty-period {at}", text, "under 8%", max(found) < 8)
    found, text = row("jackknife", 0.2)
    gaps = np.subtract(found, [own[2] for own in DRIFT_TABLE.values()])
    yield Check(f"Power of jackknife at 20% {at}", text, f"{printed(2)} ± 6", abs(gaps).max() <= 6)


def awards(shared: Path) -> Iterator[Check]:
    findings = ehrpower.check(read_public(shared / "data", "awards"), AWARDS)
    (found,) = findings.drift.to_dicts()
    sd = "{period_sd:.3f} ({low:.2f} to {high:.2f})".format(**found)
    yield Check("awards, school x year SD", sd, "R's 0.57", round(found["period_sd"], 2) == 0.57)
    rate, robust = findings.placebo["rate"]
    text = f"{rate:.1%} (jackknife: {robust:.1%})"
    yield Check("awards, placebo trial by glmm", text, "R's 55% ± 5", abs(rate - 0.55) <= 0.05)


def false_alarms() -> Iterator[Check]:
    shares = np.mean(on_all_cores(_alarms, range(EXTRACTS)), axis=0)
    yield Check(
        f"Alarms in {EXTRACTS} extracts with no drift: {'; '.join(_STEADY)}",
        "; ".join(f"{share:.1%}" for share in shares),
        "at most 7% each",
        shares.max() <= 0.07,
    )


def steady_records(seed: int, count: int = 20_000, hospitals: int = 40) -> pl.DataFrame:
    """Hospitals differ, and all rates rise between the years, but together."""
    random = np.random.RandomState(seed)
    records, year = stays(random, count, hospitals), random.randint(2, size=count)
    risk = random.normal(0, 0.3, hospitals)[records["hospital"]] + 0.2 * year
    for name, hazard in {"common": 0.02, "rare": 0.0015}.items():
        records = with_events(records, name, hazard * np.exp(risk), random)
    mean = 0.1 * records["discharge_time"].to_numpy() * np.exp(risk)
    return records.with_columns(
        year=2020 + year,
        binary=random.logistic(risk - 2) > 0,
        overdispersed=random.poisson(mean * random.gamma(1, 1, count)),
        continuous=random.normal(risk).round(1),
    )


def _alarms(seed: int) -> list[bool]:
    outcomes = [{"name": name, "analysis": "cluster-t", **own} for name, own in _STEADY.items()]
    study = ehrpower.Study(outcomes=outcomes, date="year", replicates=1)
    return (ehrpower.check(steady_records(seed), study, jobs=1).drift["low"] > 0).to_list()


def steady_powers(seed: int, replicates: int = 400) -> list[float]:
    """Under `none` and `measured`, of a stepped wedge in a well-filled extract with no drift."""
    study = ehrpower.Study(
        outcomes="died",
        type="binary",
        date="admission_date",
        drift="none,measured",
        design="stepped-wedge",
        steps=4,
        period_months=2,
        effects=0.11,
        analysis="cluster-t",
        replicates=replicates,
    )
    power = ehrpower.run(dated_stays(seed, per_month=150), study, jobs=1).power
    return [power.filter(drift=pl.lit(own))["power"].item() for own in ("none", "measured")]


def measured_without_drift() -> Iterator[Check]:
    gaps = 100 * np.abs(np.diff(on_all_cores(steady_powers, range(1, 51)))).ravel()
    near = (gaps <= 3).mean()
    found = f"{near:.0%}; {gaps.mean():.1f} points on average, and at most {gaps.max():.1f}"
    name = "Extracts with no drift, of 50, in which measured is within 3 points of none"
    yield Check(name, found, "90% or more", near >= 0.9)
