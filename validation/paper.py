"""The two results that Kleinman and Huang print."""

from collections.abc import Iterator

import numpy as np
import polars as pl

import ehrpower
from validation.check import Check
from validation.extracts import demo_records

# 12 and 18 months, from an extract of 4.
LENGTHS = {"baseline_multiplier": 3, "intervention_multiplier": 4.5}
# Percent power with 0%, 10%, 20% and 30% of events prevented.
TABLE_1 = {
    "mrsa_vre": (5.6, 35, 93, 100),
    "gram_negative": (4.1, 14, 44, 83),
    "bacteremia": (5.2, 22, 67, 97),
}


def table_1() -> Iterator[Check]:
    study = ehrpower.Study(**LENGTHS, replicates=4000)
    power = ehrpower.run(demo_records(), study).power
    for outcome, printed in TABLE_1.items():
        rows = power.filter(outcome=outcome).select("effect", 100 * pl.col("power")).rows()
        for (effect, found), expected in zip(rows, printed, strict=True):
            target, met = f"{expected}% ± 6", abs(found - expected) <= 6
            if effect == 0:
                target, met = f"3.5% to 6.5% (paper: {expected}%)", 3.5 <= found <= 6.5
            yield Check(f"Table 1, {outcome}, {effect:.0%} prevented", f"{found:.1f}%", target, met)


def sas_example() -> Iterator[Check]:
    study = ehrpower.Study(covariates=("x2", "wardtype"), effects=(0.2,))
    powers = [ehrpower.run(_sas_baseline(seed), study).power["power"][0] for seed in range(1, 6)]
    mean, each = float(np.mean(powers)), ", ".join(f"{power:.0%}" for power in powers)
    name = "SAS example, mean of five baselines"
    yield Check(name, f"{mean:.1%} ({each})", "78% to 94%", 0.78 <= mean <= 0.94)


def _sas_baseline(seed: int) -> pl.DataFrame:
    """60 hospitals of four wards, with the distributions of the paper's example."""
    random = np.random.RandomState(seed)
    ward = np.repeat(np.arange(240), random.randint(34, 67, 240))
    frailty = random.normal(0, 0.5, 60)[ward // 4]
    x2 = random.randint(2, size=len(ward))
    wait = random.exponential(np.exp(1.5 - np.log(2) * x2 + frailty))
    event = random.rand(len(ward)) < 0.1 + 0.015 * x2
    return pl.DataFrame(
        {
            "hospital": ward // 4,
            "wardtype": ward % 4 + 1,
            "x2": x2,
            "time": np.where(event, wait, wait + 2),
            "event": event,
            "discharge_time": wait + 2,
        }
    )
