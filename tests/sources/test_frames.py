import pandas as pd
import polars as pl
import pytest

from ehrpower import EhrpowerError
from tests.support import extract_of


def test_columns_that_duckdb_cannot_read_do_no_harm(days):
    expected = extract_of(days).fingerprint
    pandas = days.to_pandas().assign(
        band=lambda frame: pd.cut(frame.age, 3),
        month=pd.Period("2020-01"),
        fall_event=lambda frame: pd.arrays.SparseArray(frame.fall_event),
    )
    polars = days.with_columns(
        pl.Series("thing", [object()] * len(days), pl.Object), big=pl.col("age").cast(pl.Int128)
    )
    assert [extract_of(frame).fingerprint for frame in (pandas, polars)] == [expected] * 2
    assert pandas["band"].dtype == "category"


def test_categories_are_factors(days):
    frame = days.to_pandas()
    frame = frame.assign(band=pd.cut(frame.age, 3), code=pd.Categorical(frame.age % 4))
    extract = extract_of(frame, covariates="band,code,age")
    assert extract.factors == ["band", "code"]
    assert extract.cells.covariates.shape[1] == 2 + 3 + 1


def test_names_that_sql_cannot_tell_apart(days):
    with pytest.raises(EhrpowerError, match="differ in more than case"):
        extract_of(days.with_columns(AGE=1))
