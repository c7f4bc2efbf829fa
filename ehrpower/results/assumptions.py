"""Says in words what a run assumed."""

import polars as pl

from ehrpower.analyses.catalogue import ANALYSES
from ehrpower.errors import counted
from ehrpower.results.records import StoredRun
from ehrpower.study.model import PHASES, Study, multiplier


def assumptions(run: StoredRun) -> list[tuple[str, str]]:
    """Headings and their text. An empty heading carries on the one before."""
    study = run.study
    lines = [("Extract", f"{counted(run.records, 'record')} from {study.table}")]
    if study.where:
        lines.append(("", f"where {study.where}, which left out {run.excluded_records:,}"))
    if run.dropped_records:
        lines.append(("", f"after dropping {run.dropped_records:,} with missing values"))
    within = " x ".join([str(study.cluster), *(study.strata or ())])
    lines += [
        ("Clusters", f"{run.clusters:,} by {study.cluster}, {study.randomization} randomization"),
        ("Resampling", f"within {within} ({run.strata:,} strata)"),
        ("Design", f"{study.design}; " + ", ".join(_period(study, phase) for phase in PHASES)),
        ("", "each cluster's true rate stays the same between periods"),
    ]
    for number, outcome in enumerate(study.outcomes):
        own = run.profile.filter(pl.col("outcome") == outcome.name)
        events = counted(int(own["events"].sum()), "event")
        text = f"{outcome.name}: {events} (time: {outcome.time}; event: {outcome.event})"
        lines.append(("" if number else "Outcomes", text))
    censored = study.discharge_time or "its own time"
    lines.append(("Effect", f"a prevented event is censored at {censored}"))
    for name in study.analysis or ():
        lines.append(("Analysis", f"{name}: {ANALYSES[name].describe(study)}"))
    kinds = [
        f"{name} ({'factor' if name in run.factors else 'linear'})" for name in study.covariates
    ]
    covariates = ", ".join(kinds) or "none"
    return [
        *lines,
        ("", f"two-sided at alpha = {study.alpha:g}; covariates: {covariates}"),
        ("Replicates", f"{run.replicates:,}, seed {study.seed} (run {run.run_id})"),
    ]


def _period(study: Study, phase: str) -> str:
    times = float(multiplier(study, phase))
    length = f" ({times * study.extract_months:g} months)" if study.extract_months else ""
    return f"{phase} {times:g} x the extract{length}"
