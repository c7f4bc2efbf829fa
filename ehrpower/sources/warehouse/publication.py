"""The copy of runs' results in a warehouse, where dashboards read them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import polars as pl
import sqlalchemy as sa

from ehrpower.errors import EhrpowerError
from ehrpower.sources.warehouse.connections import connected
from ehrpower.sources.warehouse.tables import find_schema
from ehrpower.study.conditions import TREATED

PREFIX = "ehrpower_"
ROWS_AT_ONCE = 10_000
# Few warehouses can hold NaN or infinity, so those become null.
_FINITE = pl.when(pl.col(pl.Float64).is_finite()).then(pl.col(pl.Float64))

_WORD, _NAME = sa.Unicode(64), sa.Unicode(1000)
_SCENARIO = {"outcome": _NAME, "analysis": _NAME, "effect": sa.Double, "period_sd": sa.Double}
_BESIDE = "formula_power", "upper_drift_power", "upper_drift_low", "upper_drift_high"
_LENGTHS = (
    *("baseline_months", "intervention_months", "total_months", "cluster_months", "extract_months"),
    *("baseline_multiplier", "intervention_multiplier"),
)
_SOLVED = "solve_target", "solve_answer", "solve_low", "solve_high", "solve_answer_months"
# All that leaves. No cluster does, and no `message`, as a custom analysis can put a value in one.
COLUMNS: dict[str, dict[str, Any]] = {
    "runs": {
        "label": _NAME,
        "status": _WORD,
        "study": sa.UnicodeText,
        "extract_fingerprint": _WORD,
        **dict.fromkeys(("seed", "records", "excluded_records", "dropped_records"), sa.BigInteger),
        **dict.fromkeys(("replicates", "clusters", "strata", "cells"), sa.Integer),
        "factors": sa.UnicodeText,
        **dict.fromkeys(("ehrpower_version", "duckdb_version"), _WORD),
        "sampler_version": sa.Integer,
        **dict.fromkeys(("started_at", "finished_at"), sa.DateTime),
        "is_screened": sa.Boolean,
    },
    "power": {
        **_SCENARIO,
        "effect_type": _WORD,
        **dict.fromkeys(("replicates", "rejections", "failures"), sa.Integer),
        **dict.fromkeys(("power", "ci_low", "ci_high", "outer_low", "outer_high"), sa.Double),
        **dict.fromkeys(("contrast", "drift"), _NAME),
        **dict.fromkeys(_BESIDE, sa.Double),
    },
    "fits": {
        **_SCENARIO,
        "replicate": sa.Integer,
        **dict.fromkeys(("estimate", "std_error", "p_value", "cluster_variance"), sa.Double),
        "rejected": sa.Boolean,
        "status": _WORD,
        **dict.fromkeys(("contrast", "drift"), _NAME),
        **dict.fromkeys(("p_adjusted", "interval_width"), sa.Double),
    },
    "joint_power": {
        "rule": _WORD,
        "analysis": _NAME,
        "effect": sa.Double,
        "drift": _NAME,
        "period_sd": sa.Double,
        **dict.fromkeys(("replicates", "rejections"), sa.Integer),
        **dict.fromkeys(("power", "ci_low", "ci_high"), sa.Double),
    },
}
_DOUBTS = {"doubts": sa.Integer, "doubt_codes": _NAME}
COLUMNS["findings"] = {
    "number": sa.Integer,
    "code": _WORD,
    "level": _WORD,
    "acknowledged": sa.Boolean,
    **dict.fromkeys(("title", "summary", "impact", "remedy"), sa.UnicodeText),
}
COLUMNS["answers"] = {
    **{key: COLUMNS["runs"][key] for key in ("label", "status", "started_at")},
    **COLUMNS["power"],
    **dict.fromkeys(("design", "randomization", "solved_for"), _WORD),
    **dict.fromkeys(("clusters", "arms", "periods", "grid_id"), sa.Integer),
    **dict.fromkeys(("control_size", "treated_size"), sa.BigInteger),
    **dict.fromkeys((*_LENGTHS, "cost", "alpha", *_SOLVED), sa.Double),
    "is_solve_point": sa.Boolean,
    "grid_settings": sa.UnicodeText,
    **_DOUBTS,
}
COLUMNS["study_rows"] = {
    **dict.fromkeys(("source", "row_id", "label", "error"), _NAME),
    "status": _WORD,
    "warnings": sa.Integer,
    "tried_at": sa.DateTime,
    **_DOUBTS,
}
# The columns that an earlier release's tables lack -> their values in the rows that it left.
_ADDED: dict[str, Callable[[sa.Table], Any]] = {
    "contrast": lambda table: TREATED,
    "drift": lambda table: sa.case((table.c.period_sd > 0, "fixed"), else_="none"),
    "p_adjusted": lambda table: table.c.p_value,
    **dict.fromkeys((*_BESIDE, "interval_width", *_DOUBTS, "is_screened"), lambda table: None),
}
# What an earlier release published must not look clean. These are the values that its file gets.
_UNSCREENED = {"is_screened": False, "doubt_codes": "not screened"}


def publish(
    url: str,
    schema: str | None,
    runs: Iterable[Mapping[str, pl.DataFrame]],
    study_rows: Sequence[Mapping[str, Any]] | None = None,
) -> tuple[dict[str, int], list[str]]:
    """Takes each run's rows by table. Returns how many went to each table there, and warnings.

    A run replaces its own earlier rows. They are known by `run_uuid`, as every file has a run 1.
    The `study_rows` replace all those of the same tables of studies.
    """
    tables: dict[str, sa.Table] = {}
    counts: dict[str, int] = {}
    warnings = []
    with connected(url, writes=True) as connection:
        schema = find_schema(connection, schema)
        for frames in runs:
            uuid = str(frames["runs"]["run_uuid"][0])
            for name, frame in frames.items():
                if name == "joint_power" and frame.is_empty():  # A run of one test has none.
                    continue
                if name == "findings" and frame.is_empty():
                    _withdraw_findings(connection, schema, uuid)
                    continue
                if name not in tables:
                    tables[name] = _ready(connection, name, schema)
                table = tables[name]
                if name == "runs" and "fits" not in frames:
                    warnings += _outgrown_fits(connection, table, frame.row(0, named=True))
                connection.execute(table.delete().where(table.c.run_uuid == uuid))
                rows = frame.select("run_id", *COLUMNS[name], run_uuid=pl.lit(uuid))
                for part in rows.with_columns(_FINITE).iter_slices(ROWS_AT_ONCE):
                    connection.execute(table.insert(), part.to_dicts())
                counts[table.fullname] = counts.get(table.fullname, 0) + len(rows)
        if study_rows is not None:
            for name in ("answers", "findings"):  # A join must work even if no row has run.
                _ready(connection, name, schema)
            table = _ready(connection, "study_rows", schema)
            sources = {own["source"] for own in study_rows}
            connection.execute(table.delete().where(table.c.source.in_(sorted(sources))))
            if values := [{key.name: own[key.name] for key in table.c} for own in study_rows]:
                connection.execute(table.insert(), values)
            counts[table.fullname] = len(values)
    return counts, warnings


def _withdraw_findings(connection: sa.Connection, schema: str | None, uuid: str) -> None:
    """Those that a run had when it was last published. No table is made for none."""
    if sa.inspect(connection).has_table(f"{PREFIX}findings", schema):
        table = _ready(connection, "findings", schema)
        connection.execute(table.delete().where(table.c.run_uuid == uuid))


def _outgrown_fits(connection: sa.Connection, runs: sa.Table, run: dict[str, Any]) -> list[str]:
    """An earlier copy's fits still hold after `--resume`, but no longer add up to its power."""
    uuid, now = str(run["run_uuid"]), run["replicates"]
    then = connection.scalar(sa.select(runs.c.replicates).where(runs.c.run_uuid == uuid))
    if then in (None, now) or not sa.inspect(connection).has_table(f"{PREFIX}fits", runs.schema):
        return []
    fits = _ready(connection, "fits", runs.schema)
    last = connection.scalar(
        sa.select(sa.func.max(fits.c.replicate)).where(fits.c.run_uuid == uuid)
    )
    if last is None or last == now:
        return []
    return [
        f"Run {run['run_id']} has grown since it was published, and {fits.fullname} has the fits "
        f"of only {last:,} of its {now:,} replicates. To copy them all, pass --fits."
    ]


def _ready(connection: sa.Connection, name: str, schema: str | None) -> sa.Table:
    """The key of `runs` makes the later of two simultaneous copies fail, and not double."""
    is_optional = name == "study_rows"  # A row that failed has no run.
    table = sa.Table(
        PREFIX + name,
        sa.MetaData(schema=schema),
        sa.Column("run_uuid", sa.String(36), nullable=is_optional, primary_key=name == "runs"),
        sa.Column("run_id", sa.Integer, nullable=is_optional),
        *(sa.Column(column, type_) for column, type_ in COLUMNS[name].items()),
    )
    inspector = sa.inspect(connection)
    if not inspector.has_table(table.name, schema):
        table.create(connection)
        return table
    present = {column["name"].lower() for column in inspector.get_columns(table.name, schema)}
    absent = [column for column in table.columns if column.name not in present]
    if lacking := [column.name for column in absent if column.name not in _ADDED]:
        raise EhrpowerError(
            f"The warehouse has a table {table.fullname} that is not ehrpower's: it lacks "
            f"{lacking[0]}. Rename it, or name another --schema. Nothing was changed."
        )
    for column in absent:
        definition = sa.schema.CreateColumn(column).compile(connection)
        quoted = connection.dialect.identifier_preparer.format_table(table)
        connection.exec_driver_sql(f"ALTER TABLE {quoted} ADD {definition}")
    if (
        "contrast" in table.c and name != "answers"
    ):  # An earlier release can still be publishing here too.
        values = {key: value(table) for key, value in _ADDED.items() if key in table.c}
        connection.execute(table.update().where(table.c.contrast.is_(None)).values(values))
    for key in _UNSCREENED.keys() & set(table.c.keys()):
        is_earlier = table.c[key].is_(None) & table.c.run_uuid.is_not(None)
        connection.execute(table.update().where(is_earlier).values({key: _UNSCREENED[key]}))
    return table
