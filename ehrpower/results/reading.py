"""Reads a stored run. It needs neither the extract nor the fitters."""

import json
from dataclasses import fields
from typing import Any

import polars as pl

from ehrpower.analyses.catalogue import analyses_of
from ehrpower.database.gateway import Database
from ehrpower.database.text import identifier
from ehrpower.errors import EhrpowerError
from ehrpower.results.records import SCENARIO, StoredRun
from ehrpower.results.schema import MIGRATIONS, enter, upgraded_copy
from ehrpower.study.model import Study
from ehrpower.study.outcomes import outcomes_of

FIRST_RESUMABLE_FORMAT = 4


def run_ids(database: Database) -> list[int]:
    known = database.frame("results/run_ids")["run_id"].to_list() if enter(database) else []
    if not known:
        raise EhrpowerError(
            "No run is stored in this file. Make one with `ehrpower run`; if you gave that "
            "--results FILE, give the same here."
        )
    return known


def find_run(database: Database, run_id: int | None) -> int:
    """The latest run, if `run_id` is None."""
    known = run_ids(database)
    if run_id is not None and run_id not in known:
        raise EhrpowerError(
            f"There is no run {run_id}. The latest are: {', '.join(map(str, known[-10:]))}."
        )
    return known[-1] if run_id is None else run_id


def resumable_runs(database: Database) -> list[dict[str, Any]]:
    """The rows of sql/results/resumable.sql."""
    if enter(database) < FIRST_RESUMABLE_FORMAT:
        return []
    return database.frame("results/resumable").to_dicts()


def read_tables(database: Database, run_id: int, tables: list[str]) -> dict[str, pl.DataFrame]:
    """A run's rows as they are stored, in today's format."""
    if (version := enter(database)) < len(MIGRATIONS):
        with upgraded_copy(database, version, run_id) as copy:
            return read_tables(copy, run_id, tables)
    return {
        table: database.frame("results/read", table=identifier(table), run_id=run_id)
        for table in tables
    }


def read_run(database: Database, run_id: int | None, with_fits: bool = False) -> StoredRun:
    """The latest run, if `run_id` is None."""
    run_id, version = find_run(database, run_id), enter(database)
    if version < len(MIGRATIONS):
        with upgraded_copy(database, version, run_id) as copy:
            return read_run(copy, run_id, with_fits)

    def read(table: str) -> pl.DataFrame:
        return database.frame("results/read", table=identifier(table), run_id=run_id)

    row = read("runs").row(0, named=True)
    study = Study(**json.loads(row["study"]))
    scenarios = [
        (outcome.name, analysis, effect, period_sd)
        for outcome in outcomes_of(study)
        for analysis in analyses_of(outcome)
        for period_sd in study.period_sd
        for effect in outcome.effects or ()
    ]
    order = pl.DataFrame(scenarios, SCENARIO, orient="row").with_row_index("order")

    def in_order(table: str, *then: str) -> pl.DataFrame:
        return read(table).join(order, SCENARIO).sort("order", *then).drop("order")

    row |= {
        "study": study,
        "factors": json.loads(row["factors"]),
        "is_resumable": bool(row["context_fingerprint"])
        and all(json.loads(row["analysis_digests"]).values()),
        "warnings": read("warnings").sort("number")["message"].to_list(),
        "profile": read("profile"),
        "power": in_order("power"),
        "comparisons": in_order("comparisons"),
        "failures": database.frame("results/failures", run_id=run_id),
        "fits": in_order("fits", "replicate") if with_fits else None,
        "drift": read("drift"),
        "placebo": read("placebo"),
        "solution": next(read("solutions").iter_rows(named=True), None),
        "points": read("solve_points").sort("number"),
    }
    return StoredRun(**{field.name: row[field.name] for field in fields(StoredRun)})
