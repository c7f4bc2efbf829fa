"""Stores a run as it goes. Each batch is committed whole, together with the tallies so far."""

import json
from contextlib import suppress
from datetime import UTC, datetime
from types import TracebackType
from typing import Any, Self
from uuid import uuid4

import duckdb
import polars as pl

from ehrpower.database.gateway import Database
from ehrpower.database.text import identifier
from ehrpower.errors import EhrpowerError
from ehrpower.extract.reading import Extract
from ehrpower.resampling.labelling import member_labels
from ehrpower.resampling.sampler import SAMPLER_VERSION
from ehrpower.results.comparisons import add_pairs, with_difference
from ehrpower.results.records import BatchResult, Drift
from ehrpower.results.schema import enter_to_write
from ehrpower.results.tallies import add_fits, with_power
from ehrpower.study.outcomes import outcomes_of
from ehrpower.version import __version__


class RunWriter:
    """Leaving its `with` block by an exception marks the run as interrupted or failed."""

    def __init__(
        self, database: Database, extract: Extract, keep_cells: bool, drift: Drift | None = None
    ) -> None:
        self._repeats = (extract.study.clusters or 0) > extract.cells.clusters
        self._database, self._labels = database, extract.cluster_labels
        self._tallies: pl.DataFrame | None = None
        self._pairs: pl.DataFrame | None = None
        self._effect_types = {own.name: own.effect_type for own in outcomes_of(extract.study)}
        self._warnings = 0
        with database.transaction():
            enter_to_write(database)
            self.run_id: int = database.frame("results/next_run").item()
            self._append("runs", _run_row(extract))
            self._append("profile", self._labelled(_profile(extract)))
            self._warn(extract.warnings)
            if keep_cells:
                self._append("cells", self._labelled(_cells(extract)))
            if drift:
                _add_drift(database, extract, drift, self.run_id)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        if kind is None:
            return
        with suppress(duckdb.Error):  # The database itself may be what failed.
            if issubclass(kind, KeyboardInterrupt):
                self._end("interrupted", None)
            elif isinstance(error, EhrpowerError):
                self._end("failed", str(error))
            else:
                self._end("failed", f"The run stopped on {kind.__name__}.")

    def add(self, result: BatchResult) -> None:
        tallies, pairs = add_fits(self._tallies, result.fits), add_pairs(self._pairs, result.fits)
        effect_type = pl.col("outcome").replace_strict(self._effect_types)
        power = with_power(tallies).with_columns(effect_type=effect_type)
        sources, nth = (result.assignments[name].to_numpy() for name in ("cluster", "nth"))
        labels = member_labels(self._labels, sources, nth, self._repeats)
        with self._database.transaction():
            self._append("assignments", result.assignments.drop("nth").with_columns(labels))
            self._append("fits", result.fits)
            if result.weights is not None:
                self._append("weights", result.weights)
            done = result.replicates[-1]
            self._database.run("results/advance", run_id=self.run_id, replicates=done)
            self._append("power", power)
            if len(pairs):
                self._append("comparisons", with_difference(pairs, power))
        self._tallies, self._pairs = tallies, pairs

    def widen(self, intervals: pl.DataFrame) -> None:
        """Takes the scenarios, with `outer_low` and `outer_high`."""
        with self._database.seeing(given_rows=intervals):
            self._database.run("results/widen", run_id=self.run_id)

    def solved(self, solution: dict[str, Any] | None, points: pl.DataFrame) -> None:
        with self._database.transaction():
            self._append("solve_points", points)
            if solution:
                self._append("solutions", pl.DataFrame([solution]).cast({pl.Null: pl.Float64}))

    def finish(self, warnings: list[str], problems: list[str]) -> None:
        with self._database.transaction():
            self._warn(warnings)
            self._end("failed" if problems else "complete", " ".join(problems) or None)

    def _end(self, status: str, message: str | None) -> None:
        self._database.run(
            "results/finish", run_id=self.run_id, status=status, message=message, finished_at=_now()
        )

    def _warn(self, messages: list[str]) -> None:
        if messages:
            frame = pl.DataFrame({"message": messages})
            self._append("warnings", frame.with_row_index("number", self._warnings + 1))
            self._warnings += len(messages)

    def _append(self, table: str, rows: pl.DataFrame) -> None:
        _append(self._database, table, rows, self.run_id)

    def _labelled(self, rows: pl.DataFrame) -> pl.DataFrame:
        return rows.with_columns(cluster=self._labels.gather(rows["cluster"]))


def store_drift(database: Database, extract: Extract, drift: Drift) -> None:
    """What `check` measured, which belongs to no run."""
    with database.transaction():
        enter_to_write(database)
        _add_drift(database, extract, drift, None)


def _add_drift(database: Database, extract: Extract, drift: Drift, run_id: int | None) -> None:
    check_id = database.frame("results/next_check").item()
    found = drift.found.with_columns(
        check_id=check_id,
        extract_fingerprint=pl.lit(extract.fingerprint),
        study=pl.lit(extract.study.model_dump_json(exclude_none=True)),
        measured_at=_now(),
    )
    _append(database, "drift", found, run_id)
    if drift.placebo is not None:
        _append(database, "placebo", drift.placebo.with_columns(check_id=check_id), run_id)


def _append(database: Database, table: str, rows: pl.DataFrame, run_id: int | None) -> None:
    with database.seeing(given_rows=rows):
        database.run("results/append", table=identifier(table), run_id=run_id)


def _now() -> datetime:
    """UTC with no zone attached, which clients can read without a time zone library."""
    return datetime.now(UTC).replace(tzinfo=None)


def _run_row(extract: Extract) -> pl.DataFrame:
    cells = extract.cells.table
    row = {
        "run_uuid": str(uuid4()),
        "status": "running",
        "study": extract.study.model_dump_json(exclude_none=True),
        "seed": extract.study.seed,
        "replicates": 0,
        "extract_fingerprint": extract.fingerprint,
        "records": extract.records,
        "excluded_records": extract.excluded,
        "dropped_records": extract.dropped,
        "clusters": extract.cells.clusters,
        "strata": cells["stratum"].n_unique(),
        "cells": len(cells),
        "factors": json.dumps(extract.factors),
        "ehrpower_version": __version__,
        "sampler_version": SAMPLER_VERSION,
        "duckdb_version": duckdb.__version__,
        "started_at": _now(),
    }
    return pl.DataFrame([row])


def _profile(extract: Extract) -> pl.DataFrame:
    records, y = pl.col("records"), pl.col("y")
    total = (records * y).sum()
    mean = total / records.sum()
    of_events = {"events": total, "exposure": (records * pl.col("exposure")).sum()}
    of_values = {
        "mean": mean,
        "sd": ((records * (y - mean) ** 2).sum() / (records.sum() - 1)).sqrt(),
    }
    return pl.concat(
        (
            extract.cells.outcomes.filter(outcome=number)
            .join(extract.cells.table, on="cell", maintain_order="left")
            .group_by("cluster", maintain_order=True)
            .agg(records.sum(), **(of_values if own.type == "continuous" else of_events))
            .with_columns(outcome=pl.lit(own.name))
            .fill_nan(None)
            for number, own in enumerate(outcomes_of(extract.study))
        ),
        how="diagonal",
    )


def _cells(extract: Extract) -> pl.DataFrame:
    values = {field.name: field.value for field in extract.fields if field is not extract.cluster}
    data = pl.struct(value.alias(name) for name, value in values.items()).struct.json_encode()
    return extract.labelled.select("cell", "cluster", "stratum", "records", data=data)
