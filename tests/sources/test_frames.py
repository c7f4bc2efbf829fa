"""Polars and pandas frames, which go straight to a run."""

import json

import pandas as pd
import polars as pl
import pytest

from ehrpower import EhrpowerError, Study, run
from tests.support import query

ONE_FIT = {"outcomes": "infection", "effects": 0.5, "replicates": 1}


def test_columns_that_duckdb_cannot_read_do_no_harm(tmp_path, days):
    pandas = days.to_pandas().assign(
        band=lambda frame: pd.cut(frame.age, 3),
        month=pd.Period("2020-01"),
        infection_event=lambda frame: pd.arrays.SparseArray(frame.infection_event),
    )
    polars = days.with_columns(
        pl.Series("thing", [object()] * len(days), pl.Object), big=pl.col("age").cast(pl.Int128)
    )
    paths = [tmp_path / f"{number}.duckdb" for number in range(3)]
    for frame, path in zip((days, pandas, polars), paths, strict=True):
        run(frame, Study(**ONE_FIT), results=path)
    stored = [
        query(path, "SELECT records, extract_fingerprint FROM ehrpower.runs") for path in paths
    ]
    assert stored == [[(len(days), stored[0][0][1])]] * 3
    assert pandas["band"].dtype == "category"


def test_categories_are_factors(tmp_path, days):
    frame = days.to_pandas()
    frame = frame.assign(band=pd.cut(frame.age, 3), code=pd.Categorical(frame.age % 4))
    study, path = Study(**ONE_FIT, covariates="band,code,age"), tmp_path / "results.duckdb"
    estimate = run(frame, study, results=path).fits["estimate"].item()
    ((factors,),) = query(path, "SELECT factors FROM ehrpower.runs")
    assert json.loads(factors) == ["band", "code"]
    as_text = frame.astype({"band": str, "code": str})
    assert estimate is not None
    assert run(as_text, study).fits["estimate"].item() == estimate


def test_names_that_sql_cannot_tell_apart(days):
    with pytest.raises(EhrpowerError, match="differ in more than case"):
        run(days.with_columns(AGE=1), Study(**ONE_FIT))
