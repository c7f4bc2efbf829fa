"""Four months of records in which one hospital sent no age, and studies that slip on them."""

from functools import cache

import duckdb
import polars as pl
import pytest

import ehrpower
from ehrpower import Study
from tests.support import fixture_frame

NO_AGE = "Mercy North"
RIGHT = Study(
    outcomes="infection",
    effects=0.3,
    analysis="cluster-t",
    extract_months=4,
    intervention_months=4,
    replicates=2,
)
# Each is a change to the right study.
MONTHS = {"extract_months": 2}
AGES = {"where": "age >= 18"}
NOTED = {"where": "region = 'east'"}
OF_AGES = ["where-unknown", "missing-column", "clusters-removed"]


def records():
    rows, hospital = fixture_frame("dates"), pl.col("hospital")
    return rows.with_columns(
        hospital=hospital.replace("001", NO_AGE),
        age=pl.when(hospital != "001").then("age"),
        region=pl.when(hospital == "002").then(pl.lit("west")).otherwise(pl.lit("east")),
    )


@cache
def answer(name):
    """What Python returns for the slip on ages, and its warnings. The grid's second point has the
    wrong months too, and the run acknowledges one finding."""
    study, dated = RIGHT.replace(**AGES), {"date": "admission_date", "period_months": 1}
    with pytest.warns(ehrpower.EhrpowerWarning) as caught:
        match name:
            case "run":
                found = ehrpower.run(records(), study.replace(acknowledge="missing-column"))
            case "grid":
                found = ehrpower.run(records(), study.replace(vary="extract_months=4,2"))
            case "solve":
                found = ehrpower.solve(records(), study, quantity="effect")
            case "backtest":
                found = ehrpower.backtest(records(), study.replace(**dated))
    return found, caught.list


def write(folder):
    """extract.duckdb, and the right study as study.toml."""
    with duckdb.connect(folder / "extract.duckdb") as connection:
        connection.register("given", records())
        connection.execute("CREATE TABLE baseline AS FROM given")
    RIGHT.save(folder / "study.toml")
    return folder / "extract.duckdb"
