"""Stores runs in the `ehrpower` schema.

A run is stored as it goes: whole batches are committed together with the tallies so far. The file
is held only for each commit, so every commit first checks that the run is as it was left.
"""

import logging
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from typing import Any, Self

import duckdb
import polars as pl

from ehrpower.database.destination import Destination
from ehrpower.database.gateway import Database
from ehrpower.database.text import identifier
from ehrpower.database.turns import InUseError, Patience
from ehrpower.errors import EhrpowerError, counted
from ehrpower.finding import Finding, messages
from ehrpower.plan import Plan
from ehrpower.results.backlog import Backlog, FinishedBatch
from ehrpower.results.families import FAMILY, Families
from ehrpower.results.reading import read_run
from ehrpower.results.records import (
    BatchResult,
    DriftFindings,
    Provenance,
    StoredRun,
    other_warnings,
)
from ehrpower.results.rows import finding_rows, now, start_rows
from ehrpower.results.rows import study_text as study_text
from ehrpower.results.schema import enter_to_write, read_table
from ehrpower.results.standing import OvertakenError, RunKey, key_of
from ehrpower.results.tallies import SCENARIO, add_fits, add_pairs, with_difference, with_power
from ehrpower.simulation.labels import trial_cluster_labels
from ehrpower.study.model import DESCRIPTIVE_KEYS, Study
from ehrpower.study.outcomes import outcomes_of

OnStart = Callable[[Database, int], None]
"""Stores more about a run as it begins. It takes the entered results, in a transaction, and the
run's id."""

# The columns of `power` that only the end of a run fills.
_ANNOTATIONS = (
    *("outer_low", "outer_high", "formula_power"),
    *("upper_drift_power", "upper_drift_low", "upper_drift_high"),
)


log = logging.getLogger("ehrpower")


class RunWriter:
    """Get one from `start` or `reopen`. Leaving its `with` block by an exception stores the
    batches that are left, and marks the run as interrupted or failed."""

    def __init__(
        self, destination: Destination, plan: Plan, warnings: list[str], key: RunKey, done: int = 0
    ) -> None:
        self.run_id, self._key = key.run_id, key
        self.done = self._stored = self._committing = done
        self._has_ended = False
        self.tallies: pl.DataFrame | None = None
        self._pairs: pl.DataFrame | None = None
        self._compares = len(plan.analyses) > len(plan.trial.outcomes)
        self._wins: pl.DataFrame | None = None
        self._families = Families(plan)
        self._repeats, self._labels = plan.trial.repeats_clusters, plan.extract.cluster_labels
        self._effect_types = {own.name: own.effect_type for own in outcomes_of(plan.study)}
        self._stated = plan.study, plan.findings, warnings
        self._destination, self._backlog = destination, Backlog(destination, self._commit)

    @classmethod
    def start(
        cls,
        destination: Destination,
        plan: Plan,
        warnings: list[str],
        keep_cells: bool,
        drift: DriftFindings,
        facts: Mapping[str, pl.DataFrame],
        provenance: Provenance | None = None,
        on_start: OnStart | None = None,
        patience: Patience = Patience.FOR_READERS,
    ) -> Self:
        """`facts` are rows for other tables, by name. A run with no `provenance` is never
        continued."""
        tables = {**start_rows(plan, provenance, keep_cells), **facts}
        with destination.writing(patience) as database, database.transaction():
            enter_to_write(database)
            run_id = database.frame("results/next_run").item()
            _append_all(database, tables, run_id)
            _warn(database, warnings, run_id)
            _add_drift(database, plan, drift, run_id)
            if on_start:
                on_start(database, run_id)
        return cls(destination, plan, warnings, RunKey(run_id, tables["runs"]["run_uuid"].item()))

    @classmethod
    def reopen(
        cls,
        destination: Destination,
        plan: Plan,
        warnings: list[str],
        run: StoredRun,
        facts: Mapping[str, pl.DataFrame],
        on_start: OnStart | None = None,
    ) -> Self:
        """`facts` are the rows that it lacks, if an earlier release began it."""
        writer = cls(destination, plan, warnings, key_of(run), run.replicates)
        if run.replicates:
            writer.tallies = run.power.select(*SCENARIO, "replicates", "rejections", "failures")
            writer._pairs = run.comparisons.select(
                *SCENARIO, "reference", "replicates", "only_analysis", "only_reference"
            )
        with destination.writing(Patience.FOR_READERS) as database, database.transaction():
            writer._key.status_at(database, run.replicates)
            enter_to_write(database)
            writer._mark_running(database)
            for table, rows in facts.items():
                if read_table(database, run.run_id, table).is_empty():  # Or another was quicker.
                    _append(database, table, rows, run.run_id)
            if run.replicates and writer._families.size > 1:
                writer._wins = writer._stored_wins(database, run)
            if on_start:
                on_start(database, run.run_id)
        return writer

    def _stored_wins(self, database: Database, run: StoredRun) -> pl.DataFrame:
        if len(stored := read_table(database, run.run_id, "joint_power")):
            return stored.select("rule", *FAMILY, "replicates", "rejections")
        # It was stored in a format that had no joint power.
        wins = self._families.add_wins(None, read_table(database, run.run_id, "fits"))
        _append(database, "joint_power", self._families.joint_power(wins, run.power), run.run_id)
        return wins

    def __enter__(self) -> Self:
        self._backlog.start()
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, _: object) -> None:
        self._backlog.stop()
        if kind is None or self._has_ended or isinstance(error, OvertakenError):
            return
        if issubclass(kind, KeyboardInterrupt):
            self._break_off("interrupted", None)
        elif isinstance(error, EhrpowerError):
            self._break_off("failed", str(error))
        elif isinstance(error, duckdb.IOException | duckdb.TransactionException):
            self._break_off("failed", "The run stopped as its results could not be stored.")
        else:
            self._break_off("failed", f"The run stopped on {kind.__name__}.")

    def _break_off(self, status: str, message: str | None) -> None:
        left = self._backlog.batches
        done = left[-1].done if left else self._stored
        patience = Patience.ENDLESS if left and status == "failed" else Patience.BRIEF
        try:
            with self._destination.writing(patience) as database:
                # A signal during a commit hides whether it went through.
                if self._key.standing(database)[1] == self._committing:
                    self._stored = self._committing
                with suppress(duckdb.Error):
                    self._commit(database, [own for own in left if own.done > self._stored])
                self._end(database, status, message)
        except InUseError as refusal:
            lost = f" The last {done - self._stored:,} are not stored." * (done > self._stored)
            log.warning(
                f"Run {self.run_id} is left with {counted(self._stored, 'replicate')} and the "
                f"status running, as {refusal.who} has its file open.{lost}"
            )
        except (duckdb.Error, EhrpowerError):
            pass  # The database may be what failed, and the first error is the one to tell.

    @property
    def power(self) -> pl.DataFrame:
        """Of every batch that was added, whether or not it is committed yet."""
        assert self.tallies is not None
        return with_power(self.tallies)

    def add(self, result: BatchResult) -> None:
        """It is committed soon. This waits only if too much is held back."""
        tallies = add_fits(self.tallies, result.fits)
        effect_type = pl.col("outcome").replace_strict(self._effect_types)
        power = with_power(tallies).with_columns(effect_type=effect_type)
        totals = {"power": power}
        if self._compares:
            self._pairs = add_pairs(self._pairs, result.fits)
            totals["comparisons"] = with_difference(self._pairs, power)
        if self._families.size > 1:
            self._wins = self._families.add_wins(self._wins, result.fits)
            totals["joint_power"] = self._families.joint_power(self._wins, power)
        sources, nth = (result.assignments[name].to_numpy() for name in ("cluster", "nth"))
        labels = trial_cluster_labels(self._labels, sources, nth, self._repeats)
        rows = {"assignments": result.assignments.drop("nth").with_columns(labels)}
        rows["fits"] = result.fits
        if result.weights is not None:
            rows["weights"] = result.weights
        self.done, self.tallies = result.replicates[-1], tallies
        self._backlog.add(FinishedBatch(self.done, rows, totals))

    def caught_up(self) -> AbstractContextManager[Database]:
        """The entered results, to write to, with every batch in them. Simulate nothing inside."""
        return self._backlog.cleared()

    def _commit(self, database: Database, batches: list[FinishedBatch]) -> None:
        status = self._key.status_at(database, self._stored)
        if not batches:
            return
        last = batches[-1]
        with database.transaction():
            if status != "running":  # Another process resumed it too, and has ended.
                self._mark_running(database)
            for table in last.rows:
                rows = pl.concat([own.rows[table] for own in batches], how="vertical_relaxed")
                _append(database, table, rows, self.run_id)
            database.run("results/advance", run_id=self.run_id, replicates=last.done)
            _append_all(database, last.totals, self.run_id)
            self._committing = last.done
        self._stored = last.done

    def solved(self, database: Database, solution: dict[str, Any]) -> None:
        """`database` is from `caught_up`."""
        row = pl.DataFrame([solution]).cast({pl.Null: pl.Float64})
        _append(database, "solutions", row, self.run_id)

    def finish(
        self,
        database: Database,
        plan: Plan,
        warnings: list[str],
        problems: list[str],
        placebo: pl.DataFrame | None = None,
        beside: Sequence[pl.DataFrame] = (),
    ) -> None:
        """`database` is from `caught_up`. Each frame `beside` has some of the keys of a scenario,
        and some of `_ANNOTATIONS`."""
        self._stated = plan.study, plan.findings, warnings
        with database.transaction():
            self._mark_running(database)
            for statement, rows in (("replace_placebo", placebo), ("annotate", self._with(beside))):
                if rows is not None:
                    with database.seeing(given_rows=rows):
                        database.run(f"results/{statement}", run_id=self.run_id)
            self._end(database, "failed" if problems else "complete", " ".join(problems) or None)
        self._has_ended = True

    def _with(self, annotations: Sequence[pl.DataFrame]) -> pl.DataFrame | None:
        if self.tallies is None or not annotations:
            return None
        rows = self.tallies.select(SCENARIO)
        for own in annotations:
            rows = rows.join(own, [key for key in SCENARIO if key in own.columns], "left")
        absent = (key for key in _ANNOTATIONS if key not in rows.columns)
        return rows.with_columns(pl.lit(None, pl.Float64).alias(key) for key in absent)

    def _mark_running(self, database: Database) -> None:
        database.run("results/reopen", run_id=self.run_id)
        _restate(database, *self._stated, self.run_id)

    def _end(self, database: Database, status: str, message: str | None) -> None:
        database.run(
            "results/finish", run_id=self.run_id, status=status, message=message, finished_at=now()
        )


def labelling(label: str | None, on_start: OnStart | None) -> OnStart | None:
    """`on_start`, which also gives the run any `label`. That has been checked."""

    def both(database: Database, run_id: int) -> None:
        database.run("results/label", run_id=run_id, label=label)
        if on_start:
            on_start(database, run_id)

    return both if label else on_start


def redescribed(
    destination: Destination,
    run: StoredRun,
    study: Study,
    findings: tuple[Finding, ...],
    on_start: OnStart | None,
    with_fits: bool,
) -> StoredRun:
    """A complete run, which now has these `findings`, and what `study` says that changes no
    replicate: its labels, its costs and what it acknowledges."""
    described = run.study.model_copy(update={key: getattr(study, key) for key in DESCRIPTIVE_KEYS})
    changes = not run.has(described, findings) or on_start is not None
    warnings = [*messages(findings), *other_warnings(run.warnings, run.findings)]
    taken = destination.writing if changes else destination.reading
    with taken(Patience.FOR_READERS) as database:
        if key_of(run).status_at(database, run.replicates) != run.status:
            raise OvertakenError(key_of(run))
        if changes:
            with database.transaction():
                enter_to_write(database)
                _restate(database, described, findings, warnings, run.run_id)
                if on_start:
                    on_start(database, run.run_id)
        return read_run(database, run.run_id, with_fits)


def store_drift(database: Database, plan: Plan, drift: DriftFindings) -> None:
    """What `check` measured, which belongs to no run."""
    with database.transaction():
        enter_to_write(database)
        _add_drift(database, plan, drift, None)


def _add_drift(database: Database, plan: Plan, drift: DriftFindings, run_id: int | None) -> None:
    check_id = database.frame("results/next_check").item()
    source = {
        "extract_fingerprint": pl.lit(plan.extract.fingerprint),
        "study": pl.lit(study_text(plan.study)),
        "measured_at": now(),
    }
    for table, more in (("drift", source), ("measured_drift", source), ("placebo", {})):
        if (rows := getattr(drift, table)) is not None:
            _append(database, table, rows.with_columns(check_id=check_id, **more), run_id)


def _restate(
    database: Database, study: Study, findings: Sequence[Finding], warnings: list[str], run_id: int
) -> None:
    database.run("results/restate", run_id=run_id, study=study_text(study))
    _append(database, "findings", finding_rows(findings), run_id)
    _warn(database, warnings, run_id)


def _warn(database: Database, warnings: list[str], run_id: int) -> None:
    if warnings:
        rows = pl.DataFrame({"message": warnings}).with_row_index("number", 1)
        _append(database, "warnings", rows, run_id)


def _append_all(database: Database, tables: Mapping[str, pl.DataFrame], run_id: int) -> None:
    for table, rows in tables.items():
        _append(database, table, rows, run_id)


def _append(database: Database, table: str, rows: pl.DataFrame, run_id: int | None) -> None:
    with database.seeing(given_rows=rows):
        database.run("results/append", table=identifier(table), run_id=run_id)
