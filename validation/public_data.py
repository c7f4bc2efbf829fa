"""The Cox models of ../shared/reference/fits.R, with the reported term last."""

from pathlib import Path

import polars as pl

from ehrpower.models.cox import CoxFit, fit_cox

_died, _male = pl.col("hospitaldischargestatus") == "Expired", pl.col("gender").eq_missing("Male")

# Data -> file, time, event, cluster, and the model's columns.
COX_MODELS: dict[str, tuple[str, str, str | pl.Expr, str, list[str | pl.Expr]]] = {
    "medpar": ("medpar.csv", "los", "died", "provnum", ["hmo", "white", "type2", "type3", "age80"]),
    "bladder": ("bladder.csv", "Surtime", "Status", "Center", ["Tustat", "Chemo"]),
    "eicu": ("eicu_patient.csv.gz", "hospitaldischargeoffset", _died, "hospitalid", [_male]),
}


def read_public(folder: Path, data: str) -> pl.DataFrame:
    return pl.read_csv(folder / COX_MODELS[data][0], infer_schema_length=None, null_values="")


def fit_public(folder: Path, data: str, estimation: str, ties: str) -> CoxFit:
    _, time, event, cluster, columns = COX_MODELS[data]
    rows = read_public(folder, data).with_columns(event=event).drop_nulls("event")
    return fit_cox(
        rows[time],
        rows["event"],
        rows.select(columns).to_numpy(),
        rows[cluster],
        restricted=estimation == "reml",
        efron=ties == "efron",
    )
