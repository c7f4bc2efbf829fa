"""The baseline table of raw tables of stays and events, derived by sql/derive/."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import duckdb

from ehrpower.database.files import reading
from ehrpower.database.gateway import Database
from ehrpower.database.text import Sql, identifier, listed
from ehrpower.errors import EhrpowerError
from ehrpower.extract.flow import Flow, store_flow
from ehrpower.sources.baseline import Target, new_table
from ehrpower.sources.derivation.account import Account
from ehrpower.sources.derivation.columns import layout_of
from ehrpower.sources.derivation.inputs import Inputs
from ehrpower.sources.derivation.script import Step, script
from ehrpower.sources.derivation.steps import steps_of
from ehrpower.sources.derivation.windows import baseline_step
from ehrpower.sources.options import Options
from ehrpower.study.derivation import Rules

# With the libraries, and what DuckDB does not count, the process takes about 500 MB more.
MEMORY, MAX_THREADS = "900MB", 4


@dataclass(frozen=True)
class Derived:
    records: int
    flow: Flow
    stays_at_risk: Sequence[int]
    """For each outcome."""
    patient: str
    """The patient's column."""
    notes: list[str]
    warnings: list[str]


def derive(path: Path, table: str, replace: bool, rules: Rules, cluster: object) -> Derived:
    """`cluster` is the study's, which may name the hospital."""
    with reading(path):  # For its clear errors, as `new_table` would create the file.
        _check_name(table)
    with new_table(path, table, True, Options()) as target, _limited(target.database):
        database = target.database
        inputs = Inputs(database, rules, cluster)
        _check_target(target, inputs, replace)
        layout, steps, account = layout_of(inputs), steps_of(inputs), Account(inputs)

        def run(part: Sequence[Step]) -> None:
            for own in part:
                own.run(database)

        run(steps.rows)
        account.rows()
        run(steps.stays)
        for number, part in enumerate(steps.outcomes):
            run(part)
            account.outcome(number)
        flow = account.flow()
        with database.transaction():
            run(
                [baseline_step(target.sql, True, len(rules.outcomes), layout.columns, layout.joins)]
            )
            store_flow(database, target.sql, flow)
    notes = [
        f"The column {old!r} carries over as {new!r}, as its name means something else here."
        for old, new in layout.renamed
    ]
    notes += dict.fromkeys(account.notes)
    warnings = list(dict.fromkeys(account.warnings))
    return Derived(account.records, flow, account.stays_at_risk, layout.patient, notes, warnings)


def derivation_sql(path: Path, table: str, replace: bool, rules: Rules, cluster: object) -> str:
    """The statements that `derive` would run. The database is only read."""
    with reading(path) as database:
        _check_name(table)
        inputs = Inputs(database, rules, cluster)
        _check_sources(inputs, table)
    layout, steps = layout_of(inputs), steps_of(inputs)
    names = [f"The outcome {own.name}" for own in rules.outcomes]
    last = baseline_step(identifier(table), replace, len(names), layout.columns, layout.joins)
    outcomes = zip(names, steps.outcomes, strict=True)
    return script([("The stays", steps.rows + steps.stays), *outcomes, ("The table", [last])])


@contextmanager
def _limited(database: Database) -> Iterator[None]:
    """The limits are the database's, and so also those of any connection that the caller has."""
    before = database.frame("derive/current_limits").row(0, named=True)
    database.run("derive/limits", threads=min(before["threads"], MAX_THREADS), memory=MEMORY)
    try:
        yield
    finally:
        with suppress(duckdb.Error):
            database.run("derive/limits", **before)


def _check_name(table: str) -> None:
    if not table.strip() or table.lower().startswith("derive_"):
        raise EhrpowerError("--table cannot be empty, or start with derive_. Give another name.")


def _check_sources(inputs: Inputs, table: str) -> None:
    if table.casefold() in (own.table.name.casefold() for own in inputs.sources):
        raise _is_source(table)


def _check_target(target: Target, inputs: Inputs, replace: bool) -> None:
    _check_sources(inputs, target.name)
    if not target.exists:
        return
    target.require_replaceable(replace)
    database = target.database
    database.connection.begin()
    try:  # A view or an expression can read the table without the rules naming it.
        database.run("derive/checks/drop", table=target.sql)
        for source in inputs.sources:
            columns = listed([Sql("*"), *(own.sql for own in source.used)])
            try:
                database.frame("extract/describe", table=source.sql, columns=columns)
            except duckdb.Error:
                raise _is_source(target.name) from None
    finally:
        with suppress(duckdb.Error):
            database.connection.rollback()


def _is_source(table: str) -> EhrpowerError:
    return EhrpowerError(
        f"The rules read the table {table!r}, so it is never replaced. Name another for the "
        "result with --table."
    )
