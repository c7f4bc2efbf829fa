"""The flags that commands share."""

import inspect
from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer


class Format(StrEnum):
    table = "table"
    json = "json"
    csv = "csv"


Db = Annotated[Path, typer.Option("--db", metavar="FILE", help="The DuckDB file with the records.")]
Results = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Keep results in this DuckDB file, and only read --db."),
]
RunId = Annotated[int | None, typer.Option("--run", metavar="ID", help="Default: the latest.")]
OutputFormat = Annotated[Format, typer.Option("--format", help="How to print the results.")]
StudyFile = Annotated[
    Path | None,
    typer.Option("--study", metavar="FILE", help="A study.toml. Flags win over it."),
]
Jobs = Annotated[
    int | None,
    typer.Option(
        metavar="NUMBER", help="Cores to use. Default: all.", rich_help_panel="Simulation"
    ),
]
MemoryLimit = Annotated[
    str | None,
    typer.Option(
        metavar="SIZE",
        help="Size the batches to stay under this, as in 2GB. On a cluster, for each thread.",
        rich_help_panel="Simulation",
    ),
]
Scheduler = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS",
        help="Run the replicates on this Dask cluster, as in tcp://head:8786.",
        rich_help_panel="Simulation",
    ),
]

# Help panel -> field of the study -> (what it takes, help). The study itself checks the values,
# so that flags, files and Python give the same messages.
_STUDY_FLAGS = {
    "Records (a COLUMN can be one SQL expression; a LIST has commas)": {
        "table": ("NAME", "Default: baseline, or the only table or view."),
        "where": ("SQL", 'Use only these records, as in "age >= 18".'),
        "cluster": ("COLUMN", "The unit that is randomized. Default: hospital."),
        "strata": ("LIST", "Resample within cluster x these. Default: ward_type; or say none."),
        "covariates": ("LIST", "Adjust for these: numbers linearly, text as factors."),
        "date": ("COLUMN", "A date, year or period number, to measure drift between its halves."),
        "missing": ("CHOICE", "refuse (default) or drop records with missing values."),
    },
    "Outcomes": {
        "type": ("CHOICE", "survival (default), binary, count or continuous."),
        "outcome": ("LIST", "Its column; for survival, picks among NAME_time, NAME_event pairs."),
        "exposure": ("COLUMN", "For a count: the time or size that it was counted over."),
        "time": ("COLUMN", "Time to the event or to censoring. Default: time."),
        "event": ("COLUMN", "1 for an event, as in \"status = 'Expired'\". Default: event."),
        "discharge_time": ("COLUMN", "Default: discharge_time, if there is one."),
    },
    "Dates in place of times": {
        "admission_date": ("COLUMN", "Times are in days from this. Default: admission_date."),
        "event_date": ("COLUMN", "Empty if there was no event. Default: event_date."),
        "discharge_date": ("COLUMN", "Default: discharge_date."),
        "lag": ("NUMBER", "Start the time at risk this many days (or units of --time) later."),
    },
    "Effect": {
        "effect_type": (
            "CHOICE",
            "prevented (default), odds-ratio, rate-ratio; if continuous, shift (default), scale.",
        ),
        "effects": ("LIST", "Its sizes. Default for prevented: 0,0.1,0.2,0.3."),
        "injection": ("CHOICE", "An odds ratio by flip (default) or redraw."),
        "scale": ("NUMBER", "With each shift, also stretch by this."),
        "shift": ("NUMBER", "With each scale, also add this."),
        "censor_at": ("CHOICE", "Censor a prevented event at discharge (default) or event."),
    },
    "Uneven effect": {
        "effect_strength": ("COLUMN", "How much of it a record gets: 0 is none, and 2 is twice."),
        "effect_from": ("NUMBER", "It acts on events after this time."),
        "effect_until": ("NUMBER", "It acts on events up to this time."),
        "share_of_records": ("NUMBER", "It reaches this share of treated records. Default: 1."),
        "share_of_clusters": ("NUMBER", "It reaches this share of treated clusters. Default: 1."),
    },
    "Trial": {
        "design": (
            "CHOICE",
            "baseline (default), a baseline period and then a trial; parallel, crossover, "
            "stepped-wedge or two-sample.",
        ),
        "steps": ("NUMBER", "How many times clusters cross over in a stepped wedge."),
        "clusters": ("NUMBER", "Draw this many from the extract's. Default: all of them."),
        "period_sd": ("LIST", "Drift: the SD of a cluster's log rate, log odds or mean by period."),
        "posterior": ("SWITCH", "In a parallel trial, draw clusters' true rates. Default: on."),
        "baseline_multiplier": ("NUMBER", "That period's length over the extract's. Default: 1."),
        "intervention_multiplier": ("NUMBER", "Likewise. Default: 1."),
        "extract_months": ("NUMBER", "Months that the extract covers, for the next two."),
        "baseline_months": ("NUMBER", "In place of --baseline-multiplier."),
        "intervention_months": ("NUMBER", "In place of --intervention-multiplier."),
        "stratum_multiplier": ("COLUMN", "Each stratum's own, times the period's. Default: 1."),
    },
    "Randomization": {
        "randomization": (
            "CHOICE",
            "matched-pairs (default), simple, stratified, mahalanobis or constrained.",
        ),
        "allocation": ("RATIO", "Treated to control clusters, such as 2:1. Default: 1:1."),
        "balance_on": ("LIST", "Columns to stratify by, or to balance. Default: size,rate."),
        "balance_weights": ("LIST", "How much each of those counts. Default: equally."),
        "candidates": ("NUMBER", "Allocations that constrained scores. Default: 10000."),
        "best_share": ("NUMBER", "The share of those that it picks among. Default: 0.1."),
    },
    "Two samples, with no clusters": {
        "group": ("COLUMN", "The earlier experiment's groups. Default: all records are one."),
        "control": ("VALUE", "The group that the control arm is drawn from."),
        "treated": ("VALUE", "The group that the treated arm is drawn from."),
        "sizes": ("N1,N2", "Of the control and the treated arm. Default: the groups' own."),
    },
    "Analysis": {
        "analysis": (
            "LIST",
            "Default: cox-frailty, glmm or lmm, by type. For drift: each of those with -period, "
            "jackknife, permutation, cluster-t. Also cox-robust, cox-stratified, glmm-nb, gee, or "
            "your own FILE.py:NAME. For two samples: t-test, wilcoxon, chi-square, log-rank. "
            "Several are compared.",
        ),
        "estimation": ("CHOICE", "cox-frailty's cluster variance by reml (default) or ml."),
        "ties": ("CHOICE", "breslow (cox-frailty's default) or efron (the other Cox models')."),
        "quadrature": ("NUMBER", "Points for glmm and glmm-nb. Default: 1, which is Laplace."),
        "working_correlation": ("CHOICE", "For gee: exchangeable (default) or independence."),
        "alpha": ("NUMBER", "The two-sided level. Default: 0.05."),
    },
    "Simulation": {
        "replicates": ("NUMBER", "Default: 1000, which gives power to within about 3 points."),
        "precision": (
            "NUMBER",
            "Run until every interval's half-width is this small, as in 0.01. --replicates is "
            "then a cap.",
        ),
        "seed": ("NUMBER", "The same seed gives the same answer. Default: 2016."),
        "outer_bootstraps": (
            "NUMBER",
            "Resample the extract this often, say 30, for a wider interval with its own noise.",
        ),
        "inner_replicates": ("NUMBER", "For each of those. Default: half as many, up to 500."),
    },
}


# How a flag that is given several times adds up, by what it takes.
_JOINS: dict[str, Callable[[list[str]], str]] = {
    "LIST": ",".join,
    "SQL": lambda parts: " AND ".join(f"({part})" for part in parts),
}


def study_settings(flags: dict[str, Any]) -> dict[str, Any]:
    """One value for each flag."""
    takes = {name: kind for panel in _STUDY_FLAGS.values() for name, (kind, _) in panel.items()}
    settings = dict(flags)
    for name, values in flags.items():
        if isinstance(values, list):
            settings[name] = values[0] if len(values) == 1 else _JOINS[takes[name]](values)
    return settings


def with_study_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command that takes `**flags` every flag of a study."""
    *own, _ = inspect.signature(command).parameters.values()
    added = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=_annotation(name.replace("_", "-"), takes, text, panel),
        )
        for panel, flags in _STUDY_FLAGS.items()
        for name, (takes, text) in flags.items()
    ]
    command.__signature__ = inspect.Signature([*own, *added])  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in own + added}
    return command


def _annotation(name: str, takes: str, text: str, panel: str) -> Any:
    if takes == "SWITCH":
        switch = typer.Option(f"--{name}/--no-{name}", help=text, rich_help_panel=panel)
        return Annotated[bool | None, switch]
    option = typer.Option(f"--{name}", metavar=takes, help=text, rich_help_panel=panel)
    return Annotated[list[str] | None if takes in _JOINS else str | None, option]
