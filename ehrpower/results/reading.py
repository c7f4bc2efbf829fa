"""Reads a stored run. It needs neither the extract nor the fitters."""

import json
from dataclasses import fields

import polars as pl

from ehrpower.database.gateway import Database
from ehrpower.database.text import identifier
from ehrpower.errors import EhrpowerError
from ehrpower.results.records import StoredRun
from ehrpower.results.schema import enter
from ehrpower.study.model import Study


def read_run(database: Database, run_id: int | None, with_fits: bool = False) -> StoredRun:
    """The latest run, if `run_id` is None."""
    known = database.frame("results/run_ids")["run_id"].to_list() if enter(database) else []
    if not known:
        raise EhrpowerError(
            "No run is stored in this file. Make one with `ehrpower run`; if you gave that "
            "--results FILE, give the same here."
        )
    if run_id is None:
        run_id = known[-1]
    elif run_id not in known:
        raise EhrpowerError(
            f"There is no run {run_id}. The latest are: {', '.join(map(str, known[-10:]))}."
        )

    def read(table: str) -> pl.DataFrame:
        return database.frame("results/read", table=identifier(table), run_id=run_id)

    row = read("runs").row(0, named=True)
    study = Study(**json.loads(row["study"]))
    order = [
        pl.col(name).replace_strict(values, range(len(values)), return_dtype=pl.Int32)
        for name, values in (
            ("outcome", [outcome.name for outcome in study.outcomes]),
            ("analysis", list(study.analysis or ())),
            ("effect", list(study.effects or ())),
        )
    ]
    row |= {
        "study": study,
        "factors": json.loads(row["factors"]),
        "warnings": read("warnings").sort("number")["message"].to_list(),
        "profile": read("profile"),
        "power": read("power").sort(order),
        "failures": database.frame("results/failures", run_id=run_id),
        "fits": read("fits").sort(*order, "replicate") if with_fits else None,
    }
    return StoredRun(**{field.name: row[field.name] for field in fields(StoredRun)})
