"""Stores a run as it goes. Each batch is committed whole, together with the tallies so far."""

from contextlib import suppress
from types import TracebackType
from typing import Any, Self

import duckdb
import polars as pl

from ehrpower.database.files import WritableFile
from ehrpower.database.gateway import Database
from ehrpower.database.text import identifier
from ehrpower.errors import EhrpowerError
from ehrpower.extract.reading import Extract
from ehrpower.resampling.labelling import member_labels
from ehrpower.results.comparisons import add_pairs, with_difference
from ehrpower.results.records import SCENARIO, BatchResult, Drift, Provenance, StoredRun
from ehrpower.results.rows import cell_rows, now, profile_rows, run_row, study_text
from ehrpower.results.schema import enter_to_write
from ehrpower.results.tallies import add_fits, with_power
from ehrpower.study.outcomes import outcomes_of

# About a megabyte of the file, which is how much memory then grows.
ROWS_BETWEEN_SHEDDING = 100_000


class RunWriter:
    """Get one from `start` or `reopen`. Leaving its `with` block by an exception marks the run as
    interrupted or failed. Each `extract` has the study and all the warnings to store."""

    def __init__(self, database: Database, extract: Extract, run_id: int) -> None:
        self.run_id, self.done = run_id, 0
        self.tallies: pl.DataFrame | None = None
        self._pairs: pl.DataFrame | None = None
        self._compares = any(len(own.analysis or ()) > 1 for own in outcomes_of(extract.study))
        self._unshed_rows = 0
        self._repeats = (extract.study.clusters or 0) > extract.cells.clusters
        self._database, self._labels = database, extract.cluster_labels
        self._effect_types = {own.name: own.effect_type for own in outcomes_of(extract.study)}

    @classmethod
    def start(
        cls,
        database: Database,
        extract: Extract,
        keep_cells: bool,
        drift: Drift | None,
        provenance: Provenance | None = None,
    ) -> Self:
        """A run with no `provenance` is never continued."""
        with database.transaction():
            enter_to_write(database)
            writer = cls(database, extract, database.frame("results/next_run").item())
            writer._append("runs", run_row(extract, provenance))
            writer._append("profile", writer._labelled(profile_rows(extract)))
            writer._warn(extract.warnings)
            if keep_cells:
                writer._append("cells", writer._labelled(cell_rows(extract)))
            if drift:
                _add_drift(database, extract, drift, writer.run_id)
        return writer

    @classmethod
    def reopen(cls, database: Database, extract: Extract, run: StoredRun) -> Self:
        writer = cls(database, extract, run.run_id)
        if run.replicates:
            writer.done = run.replicates
            writer.tallies = run.power.select(*SCENARIO, "replicates", "rejections", "failures")
            writer._pairs = run.comparisons.select(
                *SCENARIO, "reference", "replicates", "only_analysis", "only_reference"
            )
        with database.transaction():
            enter_to_write(database)
            database.run("results/reopen", run_id=run.run_id)
            writer._restate(extract)
        return writer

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
            elif isinstance(error, duckdb.IOException | duckdb.TransactionException):
                self._end("failed", "The run stopped as its results could not be stored.")
            else:
                self._end("failed", f"The run stopped on {kind.__name__}.")

    def add(self, result: BatchResult) -> None:
        tallies = add_fits(self.tallies, result.fits)
        pairs = add_pairs(self._pairs, result.fits) if self._compares else None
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
            if pairs is not None:
                self._append("comparisons", with_difference(pairs, power))
        self.done, self.tallies, self._pairs = done, tallies, pairs
        if self._unshed_rows > ROWS_BETWEEN_SHEDDING and isinstance(self._database, WritableFile):
            self._database.shed_cache()
            self._unshed_rows = 0

    def solved(self, solution: dict[str, Any] | None, points: pl.DataFrame) -> None:
        with self._database.transaction():
            self._append("solve_points", points)
            if solution:
                self._append("solutions", pl.DataFrame([solution]).cast({pl.Null: pl.Float64}))

    def finish(
        self,
        extract: Extract,
        problems: list[str],
        placebo: pl.DataFrame | None = None,
        outer: pl.DataFrame | None = None,
    ) -> None:
        """`outer` has the scenarios, with `outer_low` and `outer_high`."""
        with self._database.transaction():
            self._restate(extract)
            for statement, rows in (("replace_placebo", placebo), ("widen", outer)):
                if rows is not None:
                    with self._database.seeing(given_rows=rows):
                        self._database.run(f"results/{statement}", run_id=self.run_id)
            self._end("failed" if problems else "complete", " ".join(problems) or None)

    def _restate(self, extract: Extract) -> None:
        self._database.run("results/restate", run_id=self.run_id, study=study_text(extract.study))
        self._warn(extract.warnings)

    def _end(self, status: str, message: str | None) -> None:
        self._database.run(
            "results/finish", run_id=self.run_id, status=status, message=message, finished_at=now()
        )

    def _warn(self, messages: list[str]) -> None:
        if messages:
            frame = pl.DataFrame({"message": messages})
            self._append("warnings", frame.with_row_index("number", 1))

    def _append(self, table: str, rows: pl.DataFrame) -> None:
        _append(self._database, table, rows, self.run_id)
        self._unshed_rows += len(rows)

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
        study=pl.lit(study_text(extract.study)),
        measured_at=now(),
    )
    _append(database, "drift", found, run_id)
    if drift.placebo is not None:
        _append(database, "placebo", drift.placebo.with_columns(check_id=check_id), run_id)


def _append(database: Database, table: str, rows: pl.DataFrame, run_id: int | None) -> None:
    with database.seeing(given_rows=rows):
        database.run("results/append", table=identifier(table), run_id=run_id)
