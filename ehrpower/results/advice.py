"""Says in plain words what drift was found, and what to change."""

from typing import Any

import polars as pl

from ehrpower.analyses.catalogue import analyses_of, drift_proof, is_hurt_by_drift
from ehrpower.results.verdicts import percent
from ehrpower.study.model import Study
from ehrpower.study.outcomes import outcomes_of

_MOVING = {"survival": "log rates", "count": "log rates", "binary": "log odds"}


def interval(row: dict[str, Any]) -> str:
    """Of a row of `drift`. The upper end is always given: few events cannot rule drift out."""
    high = "no upper limit" if row["high"] is None else f"{row['high']:.2g}"
    return f"{row['period_sd']:.2g} ({row['low']:.2g} to {high})"


def placebo_words(placebo: pl.DataFrame, outcome: str) -> str:
    return ", ".join(
        f"{name} failed in every fit" if rate is None else f"{name} rejected {percent(rate)}%"
        for name, rate in placebo.filter(outcome=pl.lit(outcome))["analysis", "rate"].rows()
    )


def drift_warning(study: Study, row: dict[str, Any], placebo: pl.DataFrame | None) -> str | None:
    """For an outcome that drifts. There is none if the study allows for that already."""
    outcome = next(own for own in outcomes_of(study) if own.name == row["outcome"])
    changes = []
    if hurt := [name for name in analyses_of(outcome) if is_hurt_by_drift(study, name)]:
        changes.append(
            f"With drift, {' and '.join(hurt)} will report effects that are not there: plan on "
            f"--analysis {drift_proof(outcome)}."
        )
    if study.design == "parallel":
        # The extract's own drift is among the differences between its clusters already.
        changes += [
            "A parallel trial's test is not hurt, but balancing the extract's rates will help less "
            "than is shown: compare with --randomization simple."
        ] * (study.randomization not in ("simple", "stratified"))
    elif max(study.period_sd) < row["low"]:
        sizes = ",".join(f"{own:.2g}" for own in (row["period_sd"], row["high"]) if own)
        changes.append(f"Power that leaves it out is too hopeful: pass --period-sd {sizes}.")
    if not changes:
        return None
    moving = _MOVING.get(str(outcome.type), "means")
    found = (
        f"{outcome.name} drifts: between the halves of {study.date}, clusters' {moving} moved "
        f"apart from the common trend, with an SD of {interval(row)}."
    )
    if placebo is not None:
        found += (
            f" In a placebo trial with no effect, {placebo_words(placebo, outcome.name)}, where "
            f"{100 * study.alpha:g}% is right."
        )
    return " ".join([found, *changes])
