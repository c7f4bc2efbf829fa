"""The models of ../shared/reference/fits.R, fitted to the records as they stand."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from scipy.special import stdtridf

from ehrpower import Study
from ehrpower.analyses.catalogue import ANALYSES, analyses_of
from ehrpower.analyses.protocol import Task
from ehrpower.engine.defaults import with_defaults
from ehrpower.engine.plan import make_trial
from ehrpower.engine.storage import Storage
from ehrpower.extract.reading import read_extract
from ehrpower.models.fit import STATUS_NAMES
from ehrpower.models.glmm.fitter import fit_nested_glmm, quadrature
from ehrpower.models.glmm.likelihood import GlmmData
from ehrpower.models.nesting import cluster_periods_of
from ehrpower.resampling.sampler import Sampler

_MEDPAR = {"cluster": "provnum", "covariates": "hmo, white, type::VARCHAR, age80"}
_AZPRO = {"type": "count", "outcomes": "los", "covariates": "sex, age75, admit, procedure"}

# (data, the first word of the model) -> its study. The reported term is the last covariate.
MODELS: dict[tuple[str, str], dict[str, Any]] = {
    ("medpar", "cox"): _MEDPAR | {"time": "los", "event": "died"},
    ("bladder", "cox"): {"time": "Surtime", "event": "Status", "covariates": "Tustat, Chemo"},
    ("eicu", "cox"): {
        "time": "hospitaldischargeoffset",
        "event": "hospitaldischargestatus = 'Expired'",
        "strata": "none",
        "covariates": "gender IS NOT DISTINCT FROM 'Male'",
        "missing": "drop",
    },
    ("medpar", "binomial"): _MEDPAR | {"type": "binary", "outcomes": "died"},
    ("awards", "binomial"): {
        "type": "binary",
        "outcomes": "Bagrut_status",
        "cluster": "school_id",
        "where": "year IN (2000, 2001)",
        "covariates": "treated, year, treated * (year - 2000)",
    },
    ("medpar", "poisson"): _MEDPAR
    | {"type": "count", "outcomes": "died", "exposure": "los", "covariates": "age80"},
    ("azpro", "poisson"): _AZPRO,
    ("azpro", "negative-binomial"): _AZPRO | {"analysis": "glmm-nb"},
    ("ppact", "linear"): {
        "type": "continuous",
        "outcomes": "PEGS",
        "cluster": "CLUST",
        "covariates": "PEGS_bl, INTERVENTION",
    },
}

_ODDS = {"type": "binary", "effect_type": "odds-ratio", "effects": "1, 0.7, 1.5"}

# Data -> a study of its binary, count or continuous outcome.
RUNS: dict[str, dict[str, Any]] = {
    "medpar": _ODDS | {"outcomes": "died", "cluster": "provnum", "strata": "type"},
    "awards": _ODDS | {"outcomes": "Bagrut_status", "cluster": "school_id", "where": "year = 2000"},
    "azpro": {
        "type": "count",
        "outcomes": "los",
        "strata": "procedure",
        "effect_type": "rate-ratio",
        "effects": "1, 0.95, 1.1",
        "analysis": "glmm, glmm-nb",
    },
    "ppact": {"type": "continuous", "outcomes": "PEGS", "cluster": "CLUST", "effects": "0, -0.5"},
}


def read_public(folder: Path, data: str) -> pl.DataFrame:
    name = "eicu_patient.csv.gz" if data == "eicu" else f"{data}.csv"
    return pl.read_csv(folder / name, infer_schema_length=None, null_values=["", "NA"])


def reference_fits(shared: Path) -> list[dict[str, Any]]:
    return pl.read_csv(shared / "reference" / "fits.csv").to_dicts()


def fit_public(folder: Path, row: dict[str, Any]) -> dict[str, Any]:
    """Our fit of one of the `reference_fits`."""
    if row["cluster_period_variance"] is not None:
        return _fit_awards_by_year(read_public(folder, row["data"]))
    data, (family, *options) = row["data"], row["model"].split()
    settings = MODELS[data, family]
    if family == "cox":
        settings = settings | {"estimation": options[0], "ties": options[1]}
    elif options[0].startswith("quadrature"):
        settings = settings | {"quadrature": options[0].split("-")[1]}
    fit = fit_as_they_stand(read_public(folder, data), Study(**settings, effects=0))
    if family == "linear":
        fit["df"] = stdtridf(fit["p_value"] / 2, -abs(fit["estimate"] / fit["std_error"]))
    return fit


def _fit_awards_by_year(records: pl.DataFrame) -> dict[str, Any]:
    """By the model's own function, as an analysis does not report the second variance."""
    sums = (
        records.filter(pl.col("year").is_in([2000, 2001]))
        .group_by(
            "treated", school=pl.col("school_id").rank("dense") - 1, year=pl.col("year") - 2000
        )
        .agg(y=pl.col("Bagrut_status").sum(), records=pl.len())
        .sort("school", "year")
    )
    treated, school, year, y, sizes = sums.to_numpy().T.astype(np.int32, order="C")
    clusters, ones = int(school[-1]) + 1, np.ones(len(y))
    start = np.searchsorted(school, range(clusters + 1)).astype(np.int32)
    x = np.column_stack([ones, treated, year, treated * year])
    data = GlmmData(x, start, y * 1.0, (sizes - y) * 1.0, ones, np.zeros(0), *quadrature(1))
    fit = fit_nested_glmm(data, 1.0, cluster_periods_of(school, year, clusters), 2, tested=1)
    numbers = fit.estimates[0], fit.std_errors[0], fit.cluster_variance, fit.period_variance
    names = "estimate", "std_error", "cluster_variance", "cluster_period_variance"
    return dict(zip(names, numbers, strict=True), status=STATUS_NAMES[fit.status])


def fit_as_they_stand(records: pl.DataFrame, study: Study) -> dict[str, Any]:
    """Run the study's own analysis on the records themselves, to test its last covariate."""
    with Storage(records).extract() as database:
        extract = read_extract(database, with_defaults(study))
    trial = make_trial(extract.study, extract.cells)
    as_observed = replace(trial, observed_in=(0,) * len(extract.cells.stratum_sizes))
    (batch,) = Sampler(as_observed).draw(range(1, 2))
    no_terms = replace(trial, design=replace(trial.design, terms=np.zeros((2, 2, 0))))
    (name,) = analyses_of(trial.outcomes[0])
    (fit,) = ANALYSES[name].prepare(Task(extract.study, no_terms, 0)).fit(batch).to_dicts()
    if fit["status"] == "ok":
        unit = np.ptp(extract.cells.covariates[:, -1])
        fit |= {key: fit[key] / unit for key in ("estimate", "std_error")}
    return fit
