"""Solved values, and the interval that includes the extract's own uncertainty."""

from collections.abc import Iterator

import numpy as np
import polars as pl

import ehrpower
from validation.check import Check
from validation.extracts import demo_records, on_all_cores
from validation.formulas import normal_records
from validation.paper import LENGTHS

TABLE_1 = LENGTHS | {"outcomes": "mrsa_vre"}
TWO_SAMPLE = {"design": "two-sample", "type": "continuous", "effects": 0.4}
EXTRACTS, HOSPITALS, STAYS, SCALE = 100, 30, 400, 250
_RISKS = 0.0125 * np.random.RandomState(0).lognormal(-0.045, 0.3, HOSPITALS)
_TRIAL = {"type": "binary", "outcomes": "infected", "effects": 0.2}


def solved_values() -> Iterator[Check]:
    demo = demo_records()
    for records, quantity, key, settings in (
        (demo, "effect", "effects", TABLE_1),
        (demo, "duration", "intervention_multiplier", TABLE_1 | {"effects": 0.17}),
        (demo, "clusters", "clusters", TABLE_1 | {"effects": 0.2}),
        (demo, "clusters", "clusters", TABLE_1 | {"effects": 0.12}),
        (normal_records(1000), "duration", "sizes", TWO_SAMPLE),
    ):
        found = ehrpower.solve(records, ehrpower.Study(**settings), quantity=quantity, power=0.8)
        again = ehrpower.Study(**settings | {key: found.value}, replicates=4000, seed=7)
        power = ehrpower.run(records, again).power["power"][0]
        yield Check(
            f"Another seed at the solved {key}, {found.value:g} ({found.low:g} to {found.high:g})",
            f"{power:.1%}",
            "80% ± 3",
            abs(power - 0.8) <= 0.03,
        )


def wider_interval() -> Iterator[Check]:
    # An extract so large that its rates are the population's, resampled down to the trial's size.
    size = SCALE * STAYS
    population = _records(np.round(size * _RISKS), size)
    lengths = {key: length / SCALE for key, length in LENGTHS.items()}
    study = ehrpower.Study(**_TRIAL, **lengths, replicates=20_000)
    truth = ehrpower.run(population, study).power["power"][0]
    limits = np.array(on_all_cores(_intervals, range(EXTRACTS))).reshape(-1, 2, 2)
    plain, wider = ((limits[..., 0] <= truth) & (truth <= limits[..., 1])).mean(axis=0)
    yield Check(
        f"Wider intervals of {EXTRACTS} extracts that cover the population's {truth:.1%}",
        f"{wider:.0%} (plain intervals: {plain:.0%})",
        "95% ± 4",
        abs(wider - 0.95) <= 0.04 + 1e-9,
    )


def _records(events: np.ndarray, size: int) -> pl.DataFrame:
    infected = np.arange(size) < events[:, np.newaxis]
    return pl.DataFrame(
        {"hospital": np.indices(infected.shape)[0].ravel(), "infected": infected.ravel()}
    )


def _intervals(seed: int) -> tuple[float, ...]:
    records = _records(np.random.RandomState(seed).binomial(STAYS, _RISKS), STAYS)
    study = ehrpower.Study(**_TRIAL, **LENGTHS, outer_bootstraps=20, seed=seed)
    power = ehrpower.run(records, study, jobs=1).power
    return power["ci_low", "ci_high", "outer_low", "outer_high"].row(0)
