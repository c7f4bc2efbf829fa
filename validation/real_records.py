"""Public data, against what R gives."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

import ehrpower
from validation.check import Check
from validation.public_data import RUNS, fit_public, read_public, reference_fits

# Percent power in R, by copying rows and fitting coxme 1,500 times.
MEDPAR_IN_R = {0: 4.1, 0.2: 40.3, 0.3: 77.7}
VARIANCES = ("cluster_variance", "cluster_period_variance")


def fits(shared: Path) -> Iterator[Check]:
    kinds: dict[str, list[tuple[float, float, float]]] = {}
    for row in reference_fits(shared):
        fit = fit_public(shared / "data", row)
        variances = [key for key in VARIANCES if row[key] is not None]
        kind = {"cox": "Cox", "linear": "linear"}.get(row["model"].split()[0], "GLMM")
        kinds.setdefault(kind, []).append(
            (
                abs(fit["estimate"] - row["estimate"]) / row["std_error"],
                abs(fit["std_error"] / row["std_error"] - 1),
                max(abs(fit[key] - row[key]) / max(0.02 * row[key], 0.0002) for key in variances),
            )
        )
        if row["df"]:
            met = abs(fit["df"] / row["df"] - 1) < 0.001
            yield Check(
                "Satterthwaite's degrees of freedom", f"{fit['df']:.4f}", f"R's {row['df']}", met
            )
    for kind, gaps in kinds.items():
        estimate, error, variance = np.max(gaps, axis=0)  # A failed fit's NaN comes through.
        limit = 0.01 if kind == "GLMM" else 0.001
        count = f"{len(gaps)} {kind} fit" + "s" * (len(gaps) > 1)
        yield Check(
            f"Worst of {count} against R: estimate; SE; variance",
            f"{estimate:.4f} SE; {error:.3%}; {variance:.0%} of its tolerance",
            f"0.005 SE; {100 * limit:g}%; 2% or 0.0002",
            bool(estimate <= 0.005 and error <= limit and variance <= 1),
        )


def other_types(shared: Path) -> Iterator[Check]:
    for data, settings in RUNS.items():
        power = ehrpower.run(read_public(shared / "data", data), ehrpower.Study(**settings)).power
        yield _failures(f"{data}, {settings['type']}", power)


def medpar(shared: Path) -> Iterator[Check]:
    study = ehrpower.Study(
        cluster="provnum",
        strata=("type",),
        time="los",
        event="died",
        randomization="simple",
        effects=tuple(MEDPAR_IN_R),
        replicates=4000,
    )
    power = ehrpower.run(read_public(shared / "data", "medpar"), study).power
    for effect, found in power.select("effect", 100 * pl.col("power")).rows():
        expected = MEDPAR_IN_R[effect]
        met = abs(found - expected) <= 4
        yield Check(f"medpar, {effect:.0%} prevented", f"{found:.1f}%", f"R's {expected}% ± 4", met)


def eicu(shared: Path) -> Iterator[Check]:
    study = ehrpower.Study(
        cluster="hospitalid",
        time="hospitaldischargeoffset",
        event="hospitaldischargestatus = 'Expired'",
        missing="drop",
    )
    power = ehrpower.run(read_public(shared / "data", "eicu"), study).power
    yield _failures("eICU, 186 hospitals", power)


def _failures(name: str, power: pl.DataFrame) -> Check:
    found = f"{power['failures'].sum()} of {power['replicates'].sum():,}"
    met = bool((power["failures"] < 0.01 * power["replicates"]).all())
    return Check(f"{name}, failed fits", found, "under 1%", met)
