"""Public data, against what R gives."""

from collections.abc import Iterator
from pathlib import Path

import polars as pl

import ehrpower
from validation.check import Check
from validation.public_data import fit_public, read_public

# Percent power in R, by copying rows and fitting coxme 1,500 times.
MEDPAR_IN_R = {0: 4.1, 0.2: 40.3, 0.3: 77.7}


def cox_fits(shared: Path) -> Iterator[Check]:
    reference = pl.read_csv(shared / "reference" / "fits.csv")
    estimates, errors, variances = [], [], []
    for row in reference.filter(pl.col("model").str.starts_with("cox")).to_dicts():
        fit = fit_public(shared / "data", row["data"], *row["model"].split()[1:])
        estimates.append(abs(fit.estimate - row["estimate"]) / row["std_error"])
        errors.append(abs(fit.std_error / row["std_error"] - 1))
        allowed = max(0.02 * row["cluster_variance"], 0.0002)
        variances.append(abs(fit.cluster_variance - row["cluster_variance"]) / allowed)
    name = f"Worst of {len(estimates)} Cox fits against R"
    for part, gaps, found, target, limit in (
        ("estimate", estimates, "{:.4f} SE", "0.005 SE", 0.005),
        ("standard error", errors, "{:.4%}", "0.1%", 0.001),
        ("variance", variances, "{:.0%} of the tolerance", "2% or 0.0002", 1),
    ):
        met = all(gap <= limit for gap in gaps)
        yield Check(f"{name}: {part}", found.format(max(gaps)), f"within {target}", met)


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
    failures, fits = power["failures"].sum(), power["replicates"].sum()
    met = bool((power["failures"] < 0.01 * power["replicates"]).all())
    yield Check("eICU, 186 hospitals, failed fits", f"{failures} of {fits:,}", "under 1%", met)
