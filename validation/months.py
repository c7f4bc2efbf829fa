"""The power of an extract in which half of the hospitals sent six months, with its months taken
from its dates, beside that of the whole extract."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

import ehrpower
from validation.check import Check
from validation.exports import export
from validation.extracts import on_all_cores

EXTRACTS, REPLICATES = 24, 100
# In points. The mean gap over these extracts has a standard error of up to 2.
TOLERANCE = 5
STUDY = {"cluster": "HOSPNUM", "strata": "none", "type": "binary", "outcomes": "infected"}
STUDY |= {"analysis": "cluster-t"}
BASELINE = {"baseline_months": 12, "intervention_months": 12, "effects": 0.2}
PARALLEL = {"design": "parallel", "intervention_months": 18, "effects": 0.2}
TRIALS: dict[str, dict[str, Any]] = {
    "a baseline period": BASELINE,
    "measured drift": BASELINE | {"date": "ADM_DT", "drift": "measured"},
    "parallel arms": PARALLEL | {"randomization": "simple"},
    "parallel arms in matched pairs": PARALLEL,
    "parallel arms and measured drift": PARALLEL | {"date": "ADM_DT", "drift": "measured"},
}


def half_reporting() -> Iterator[Check]:
    powers = 100 * np.array(on_all_cores(_powers, range(EXTRACTS)))
    errors = (powers[..., 1] - powers[..., 0]).std(axis=0, ddof=1) / EXTRACTS**0.5
    for name, (whole, dated, stated), error in zip(
        TRIALS, powers.mean(axis=0), errors, strict=True
    ):
        yield Check(
            f"Half of the hospitals sent six months, with {name}: power by their dates; as stated",
            f"{dated:.1f}% (SE of the gap {error:.1f}); {stated:.1f}%",
            f"{whole:.1f}%, as on all 24 months, within {TOLERANCE} points",
            abs(dated - whole) <= TOLERANCE,
        )


def _powers(seed: int) -> list[list[float]]:
    """By trial: of the whole extract, and of the part by its dates and as if it had 24 months."""
    whole = export(seed, stays=40_000, risk=0.08, spread=0.2, drift=0.35).select(
        "HOSPNUM", pl.col("ADM_DT").dt.date(), infected=pl.col("CULTURE_DT").is_not_null()
    )
    part = whole.filter((pl.col("HOSPNUM") % 2 == 0) | (pl.col("ADM_DT") >= pl.date(2024, 7, 1)))
    stated, dated = {"extract_months": 24}, {"months_from_dates": True}

    def power(records: pl.DataFrame, settings: dict[str, Any]) -> float:
        study = ehrpower.Study(**STUDY | settings, replicates=REPLICATES, seed=seed)
        return float(ehrpower.run(records, study, jobs=1).power["power"][0])

    return [
        [power(whole, own | stated), power(part, own | dated), power(part, own | stated)]
        for own in TRIALS.values()
    ]
