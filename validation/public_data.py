"""The models of ../shared/reference/fits.R, fitted to the records as they stand.

A run only ever fits resampled trials, so this calls the fitters themselves.
"""

from pathlib import Path
from typing import Any, NamedTuple

import duckdb
import numpy as np
import polars as pl

from ehrpower.models.glmm.fitter import fit_glmm, quadrature
from ehrpower.models.glmm.groups import GlmmData
from tests.models import trials


class Model(NamedTuple):
    """SQL for each of its parts. The reported term is the last."""

    cluster: str
    y: str
    terms: tuple[str, ...]
    time: str = "1"
    """The time at risk, or a count's exposure."""
    where: str = "true"


_MEDPAR = ("hmo", "white", "type = 2", "type = 3", "age80")
_AZPRO = Model("hospital", "los", ("sex", "age75", "admit", "procedure"))

# (data, the first word of the model) -> its columns.
MODELS = {
    ("medpar", "cox"): Model("provnum", "died", _MEDPAR, time="los"),
    ("bladder", "cox"): Model("Center", "Status", ("Tustat", "Chemo"), time="Surtime"),
    ("eicu", "cox"): Model(
        "hospitalid",
        "hospitaldischargestatus = 'Expired'",
        ("gender IS NOT DISTINCT FROM 'Male'",),
        time="hospitaldischargeoffset",
        where="hospitaldischargestatus IS NOT NULL",
    ),
    ("medpar", "binomial"): Model("provnum", "died", _MEDPAR),
    ("awards", "binomial"): Model(
        "school_id",
        "Bagrut_status",
        ("treated", "year - 2000", "treated * (year - 2000)"),
        where="year IN (2000, 2001)",
    ),
    ("medpar", "poisson"): Model("provnum", "died", ("age80",), time="los"),
    ("azpro", "poisson"): _AZPRO,
    ("azpro", "negative-binomial"): _AZPRO,
    ("ppact", "linear"): Model("CLUST", "PEGS", ("PEGS_bl", "INTERVENTION")),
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
    data, (family, *options) = row["data"], row["model"].split()
    records, model = read_public(folder, data), MODELS[data, family]
    if row["cluster_period_variance"] is None:
        return fit_model(records, model, family, *options)
    rows = _rows(records, model)
    year = rows.x[:, 2].astype(np.int32)  # Only the awards have periods.
    fit = trials.fit("logistic", rows._replace(period=year))
    return fit._asdict() | {"cluster_period_variance": fit.period_variance, "df": 0}


def fit_model(records: pl.DataFrame, model: Model, family: str, *options: str) -> dict[str, Any]:
    """`family` and `options` are the words of a model's name among the `reference_fits`."""
    rows = _rows(records, model)
    if family == "linear":
        return trials.flat(trials.mixed_fit(family, rows, 1, nested=False))._asdict()
    if family == "cox":
        restricted, efron = options[0] == "reml", options[1] == "efron"
        columns = rows.time, rows.y, rows.x[:, 1:], rows.cluster
        fit = trials.fit_cox(*columns, restricted=restricted, efron=efron)
    else:
        data = trials.glmm_data("logistic" if family == "binomial" else "poisson", rows)
        points = int(options[0].split("-")[1]) if options[0].startswith("quadrature") else 1
        data = GlmmData(*data[:6], *quadrature(points), data.dispersion)
        if family == "negative-binomial":  # Its dispersion is where the search starts.
            over = len(rows.y) - np.cumsum(np.bincount(rows.y.astype(int)), dtype=float)[:-1]
            data = data._replace(rest=np.ones(len(rows.y)), exposure=rows.time, exceedances=over)
            data = data._replace(dispersion=0.1)
        fit = trials.flat(fit_glmm(data, 1))
    return fit._asdict() | {"df": 0}


def _rows(records: pl.DataFrame, model: Model) -> trials.Rows:
    number = f"dense_rank() OVER (ORDER BY {model.cluster}) - 1"
    parts = ", ".join(
        f"({own})::DOUBLE" for own in (number, model.y, model.time, "1", *model.terms)
    )
    with duckdb.connect() as connection:
        connection.register("records", records)
        rows = connection.sql(f"SELECT {parts} FROM records WHERE {model.where} ORDER BY ALL")
        values = np.array(rows.fetchall())
    cluster, y, time = values[:, :3].T.copy()
    period, weight = np.zeros(len(y), np.int32), np.ones(len(y), int)
    return trials.Rows(y, time, values[:, 3:].copy(), cluster.astype(np.int32), period, weight)
