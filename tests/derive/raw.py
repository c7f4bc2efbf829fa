"""Small raw databases, and rules for them."""

import json
from datetime import date

import duckdb
import polars as pl

import ehrpower
from ehrpower.database.files import reading
from ehrpower.extract.flow import read_flow
from ehrpower.extract.table import Table

STAYS = {
    "stays": "encounters",
    "stay_id": "csn",
    "patient_id": "mrn",
    "admitted": "admit",
    "discharged": "discharge",
}
MRSA = {"name": "mrsa", "events": "cultures", "time": "collected"}


def toml(rules):
    def lines(keys):
        return [
            f"{key} = {value if isinstance(value, date) else json.dumps(value)}"
            for key, value in keys.items()
            if key != "outcomes"
        ]

    outcomes = (["[[derive.outcomes]]", *lines(own)] for own in rules.get("outcomes", ()))
    return "\n".join(["[derive]", *lines(rules), *(line for own in outcomes for line in own)])


def write(folder, rules, **tables):
    """The database's and the study's paths. A table is a frame, or CSV text."""
    db, study = folder / "ehr.duckdb", folder / "study.toml"
    study.write_text(toml(rules))
    with duckdb.connect(db) as connection:
        for name, rows in tables.items():
            if isinstance(rows, str):
                text = "\n".join(map(str.strip, rows.strip().splitlines()))
                rows = pl.read_csv(text.encode(), try_parse_dates=True)
            connection.register("given", rows)
            connection.execute(f"CREATE OR REPLACE TABLE {name} AS FROM given")
    return db, study


def derived(folder, rules, **tables):
    """The table and its flow."""
    db, study = write(folder, rules, **tables)
    ehrpower.derive(db, study, replace=True)
    return stored(db)


def stored(db, name="baseline"):
    with reading(db) as database:
        rows = database.connection.table(name).pl()
        return rows, read_flow(database, Table(database, name))
