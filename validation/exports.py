"""Synthetic exports as hospitals send them, each with a study that is right for it."""

from datetime import datetime
from typing import Any

import numpy as np
import polars as pl

Example = tuple[pl.DataFrame, dict[str, Any]]

START = datetime(2023, 1, 1)
# Each unit's share of stays, typical length of stay and relative risk.
UNITS = {"MED": (0.5, 3.0, 1.0), "SURG": (0.3, 2.5, 0.7), "ICU": (0.2, 4.0, 2.5)}
STUDY = {
    "cluster": "HOSPNUM",
    "strata": "UNIT",
    "admission_date": "ADM_DT",
    "discharge_date": "DISCH_DT",
    "event_date": "CULTURE_DT",
    "outcomes": "mrsa",
}


def export(
    seed: int,
    stays: int = 79_000,
    hospitals: int = 40,
    months: int = 24,
    risk: float = 0.012,
    spread: float = 0.3,
    size_spread: float = 0.5,
    season: float = 0.1,
    drift: float = 0.0,
) -> pl.DataFrame:
    """A row for each stay. The spreads and the monthly `drift` are SDs of logs, `season` is the
    swing in admissions, and `risk` is about the share of stays with an event."""
    random = np.random.RandomState(seed)
    sizes = random.lognormal(0, size_spread, hospitals)
    hospital = np.sort(random.choice(hospitals, stays, p=sizes / sizes.sum()))
    shares, typical_stay, unit_risk = np.array(list(UNITS.values())).T
    unit = random.choice(len(UNITS), stays, p=shares)
    unit[(unit == 2) & (sizes < np.quantile(sizes, 0.2))[hospital]] = 0  # Small ones have no ICU.

    days = np.arange(np.datetime64(START, "D"), np.datetime64(START, "M") + months)
    busy = 1 + season * np.cos(2 * np.pi * np.arange(len(days)) / 365.25)
    busy *= np.where(np.is_busday(days), 1, 0.7)
    day = random.choice(len(days), stays, p=busy / busy.sum())
    length = typical_stay[unit] * random.lognormal(0, 0.7, stays)
    hazard = risk / 5 * unit_risk[unit] * random.lognormal(0, spread, hospitals)[hospital]
    hazard *= random.lognormal(0, drift, (hospitals, months + 1))[hospital, day // 31]
    wait, admitted = random.exponential(1 / hazard), day + random.uniform(0, 1, stays)

    def when(days: np.ndarray) -> pl.Expr:
        return START + pl.duration(minutes=pl.Series(np.ceil(days * 1440).astype(np.int64)))

    return pl.select(
        ENC_ID=pl.Series(random.permutation(stays) + 700_000_000),
        MRN=pl.Series(hospital * 10**7 + random.randint(0, 3 * stays / hospitals, stays)),
        HOSPNUM=pl.Series(hospital + 101),
        UNIT=pl.Series(list(UNITS)).gather(unit),
        AGE=pl.Series(np.clip(random.normal(58, 21, stays), 0, 99).astype(np.int32)),
        SEX=pl.Series(["F", "M"]).gather(random.randint(0, 2, stays)),
        ADM_DT=when(admitted),
        DISCH_DT=when(admitted + length),
        CULTURE_DT=pl.when(pl.Series(wait < length)).then(
            when(admitted + np.minimum(wait, length))
        ),
    )


def clean_example(seed: int) -> Example:
    """An extract with no slip. Its size, rates, columns and study all vary with the seed."""
    random = np.random.RandomState(seed)
    hospitals, months = int(random.choice([6, 12, 25, 55, 120])), int(random.choice([3, 6, 12, 24]))
    records = export(
        seed,
        stays=hospitals * int(random.choice([60, 250, 1000])),
        hospitals=hospitals,
        months=months,
        risk=random.choice([0.005, 0.02, 0.1, 0.3]),
        spread=random.uniform(0, 0.6),
        size_spread=random.uniform(0.1, 0.9),
        season=random.uniform(0, 0.2),
        drift=random.uniform(0, 0.2),
    )
    records, study = FORMS[seed % len(FORMS)](records)
    lengths = {"extract_months": months, "intervention_months": int(random.choice([6, 12, 18]))}
    design = [
        {"baseline_months": 12},
        {"design": "parallel"},
        {"design": "crossover"},
        {"design": "stepped-wedge", "steps": 3, "baseline_months": 3, "intervention_months": 3},
    ][random.randint(4)]
    adults = {"where": "AGE >= 18"} if "AGE" in records.columns and random.randint(2) else {}
    return records, {"analysis": "cluster-t", "strata": "none"} | study | lengths | design | adults


_EVENT = pl.col("CULTURE_DT").is_not_null()
_DAYS = (pl.coalesce("CULTURE_DT", "DISCH_DT") - pl.col("ADM_DT")).dt.total_minutes() // 1440 + 1
_MONTH = pl.col("ADM_DT").dt.truncate("1mo").dt.date()


def _as_sent(records: pl.DataFrame) -> Example:
    return records, STUDY


def _days_and_no_ids(records: pl.DataFrame) -> Example:
    return records.drop("ENC_ID", "MRN").with_columns(pl.col("^.*_DT$").dt.date()), STUDY


def _three_columns(records: pl.DataFrame) -> Example:
    return records.select(hospital="HOSPNUM", time=_DAYS, event=_EVENT.cast(int)), {}


def _binary_by_month(records: pl.DataFrame) -> Example:
    rows = records.select("UNIT", "SEX", hospital="HOSPNUM", month=_MONTH, died=_EVENT.cast(int))
    return rows, {"type": "binary", "outcomes": "died", "strata": "UNIT"}


def _monthly_counts(records: pl.DataFrame) -> Example:
    rows = records.group_by("UNIT", hospital="HOSPNUM", month=_MONTH, maintain_order=True)
    study = {"outcomes": "cases", "trials": "stays", "strata": "UNIT"}
    return rows.agg(stays=pl.len(), cases=_EVENT.sum()), study


def _continuous(records: pl.DataFrame) -> Example:
    rows = records.select("MRN", "AGE", hospital="HOSPNUM", admit_date="ADM_DT", los=_DAYS)
    return rows, {"type": "continuous", "outcomes": "los", "effects": [0, -0.3], "patient": "MRN"}


def _counts_of_events(records: pl.DataFrame) -> Example:
    day = pl.col("ADM_DT").dt.date()
    rows = records.select("AGE", hospital="HOSPNUM", date=day, days=_DAYS, falls=_EVENT.cast(int))
    return rows, {"type": "count", "outcomes": "falls", "exposure": "days"}


FORMS = (
    *(_as_sent, _days_and_no_ids, _three_columns, _binary_by_month),
    *(_monthly_counts, _continuous, _counts_of_events),
)
