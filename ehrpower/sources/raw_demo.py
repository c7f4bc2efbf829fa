"""Synthetic raw tables, as a hospital system exports them, and a study that derives from them."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from ehrpower.errors import EhrpowerError

HOSPITALS, PATIENTS = 20, 9000
START, DAYS = datetime(2024, 1, 1), 121
# Each unit's share of admissions, typical days of stay, relative risk and chance of death.
UNITS = {
    "medical": (0.55, 3.6, 1.0, 0.02),
    "surgical": (0.30, 3.2, 0.8, 0.01),
    "icu": (0.15, 5.5, 1.8, 0.12),
}
# A day's chance of each organism, in a patient of usual risk.
ORGANISMS = {"MRSA": 0.011, "E. coli": 0.015, "no growth": 0.05}
REGIONS = "north", "south", "east", "west"

STUDY = """\
# A trial of a way to prevent MRSA infections. The records are synthetic.
# `ehrpower derive` reads [derive], below. The other commands read the keys above it.

cluster = "hospital"
strata = ["unit"]              # The unit of admission.
patient = "mrn"                # Patients come back, so each is resampled with all their stays.

extract_months = 4
baseline_months = 6
intervention_months = 6
effects = [0, 0.1, 0.2, 0.3]   # Shares of infections prevented; 0 checks the type I error.
replicates = 1000

[derive]
stays = "encounters"
stay_id = "csn"
patient_id = "mrn"
admitted = "admit_time"
discharged = "discharge_time"
transfer_time = "unit_time"    # A stay has a row for each unit, in this order.
died = "disposition = 'died'"
hospitals = "hospitals"        # Its beds and region carry over.
data_end = 2024-04-30          # The last day that the tables cover.

[[derive.outcomes]]
name = "mrsa"
events = "cultures"
time = "collected"
where = "organism = 'MRSA'"
from_day = 3                   # Admission is day 1. An earlier culture leaves the stay out.
days_after_discharge = 2
"""

Row = dict[str, Any]


def raw_tables(seed: int = 1) -> dict[str, pl.DataFrame]:
    random = np.random.RandomState(seed)  # The one generator whose stream NumPy has frozen.
    beds = np.round(random.lognormal(5.3, 0.4, HOSPITALS), -1).astype(int)
    names = [f"H{number + 1:02}" for number in range(HOSPITALS)]
    hospital_risk = random.lognormal(0, 0.25, HOSPITALS)
    encounters: list[Row] = []
    cultures: list[Row] = []
    for patient, home in enumerate(random.choice(HOSPITALS, PATIENTS, p=beds / beds.sum())):
        # The same frailty brings a patient back and raises their risk, so their stays are alike.
        frailty, age = random.gamma(0.7, 1 / 0.7), random.randint(18, 95)
        for stay in _stays(random, frailty):
            ids = {"csn": 700_001 + len(encounters), "mrn": f"M{10_001 + patient}"}
            risk = frailty * hospital_risk[home] * UNITS[stay["unit"]][2]
            cultures += _cultures(random, ids, stay, risk)
            encounters += _rows(random, ids | {"hospital": names[home], "age": age}, stay)
    regions = [REGIONS[own] for own in random.randint(len(REGIONS), size=HOSPITALS)]
    return {
        "encounters": pl.DataFrame(encounters, infer_schema_length=None).sort(
            "admit_time", maintain_order=True
        ),
        "cultures": pl.DataFrame(cultures).sort("collected", maintain_order=True),
        "hospitals": pl.DataFrame({"hospital": names, "beds": beds, "region": regions}),
    }


def write_raw_demo(folder: Path) -> tuple[list[Path], Path]:
    """The tables' and the study's paths. No file is replaced. Beside the demo's own tables, a study
    that differs is taken for the user's edit of it."""
    files = {
        folder / f"{name}.csv": rows.write_csv(datetime_format="%Y-%m-%d %H:%M").encode()
        for name, rows in raw_tables().items()
    }
    tables, study = list(files), folder / "study.toml"
    if not (study.exists() and all(own.exists() for own in tables)):
        files[study] = STUDY.encode()
    for path, content in files.items():
        if path.exists() and path.read_bytes() != content:
            raise EhrpowerError(
                f"{path} exists and is not this demo's. Name another folder: "
                "ehrpower demo --raw NEW_FOLDER"
            )
    folder.mkdir(parents=True, exist_ok=True)
    for path, content in files.items():
        if not path.exists():
            path.write_bytes(content)
    return tables, study


def _stays(random: np.random.RandomState, frailty: float) -> Iterator[Row]:
    """One patient's, with their times in days from the start."""
    admitted = random.uniform(0, DAYS)
    while admitted < DAYS:
        unit = list(UNITS)[random.choice(len(UNITS), p=[own[0] for own in UNITS.values()])]
        _, typical, _, mortality = UNITS[unit]
        discharged = admitted + typical * random.lognormal(0, 0.7)
        died = random.uniform() < mortality
        back = discharged + 0.2 + random.exponential(15)
        returns = not died and random.uniform() < min(0.1 + 0.2 * frailty, 0.8)
        followed = discharged if died else min(discharged + 4, back if returns else np.inf)
        yield {"unit": unit, "from": admitted, "to": discharged, "died": died, "seen": followed}
        admitted = back if returns else DAYS


def _rows(random: np.random.RandomState, patient: Row, stay: Row) -> list[Row]:
    """A row for each unit. A stay that outlasts the data has no discharge."""
    units = [(stay["unit"], stay["from"])]
    moved = random.uniform(stay["from"] + 0.01, stay["to"])
    if random.uniform() < (0.7 if stay["unit"] == "icu" else 0.1) and moved < DAYS:
        units.append(("medical" if stay["unit"] == "icu" else "icu", moved))
    is_over = stay["to"] < DAYS
    times = {
        "admit_time": _moment(stay["from"]),
        "discharge_time": _moment(stay["to"]) if is_over else None,
        "disposition": ("died" if stay["died"] else "home") if is_over else None,
    }
    return [patient | {"unit": unit, "unit_time": _moment(day)} | times for unit, day in units]


def _cultures(random: np.random.RandomState, ids: Row, stay: Row, risk: float) -> Iterator[Row]:
    """Those taken after discharge have no encounter, and nor do a tenth of the others."""
    for organism, rate in ORGANISMS.items():
        count = random.poisson(rate * risk * (stay["seen"] - stay["from"]))
        for day in random.uniform(stay["from"], stay["seen"], count):
            csn = ids["csn"] if random.uniform() > 0.1 and day <= stay["to"] else None
            if day < DAYS:
                yield ids | {"csn": csn, "collected": _moment(day), "organism": organism}


def _moment(day: float) -> datetime:
    return START + timedelta(minutes=int(day * 24 * 60))
