"""The rows that describe a run, which are stored before its first replicate."""

import json
from collections.abc import Iterable
from datetime import UTC, datetime
from uuid import uuid4

import duckdb
import polars as pl

from ehrpower.extract.extract import Extract
from ehrpower.extract.profiling import EVENTS, EXPOSURE, MEAN, SD
from ehrpower.finding import COLUMNS, Finding
from ehrpower.plan import Plan
from ehrpower.results.records import Provenance
from ehrpower.simulation.sampler import SAMPLER_VERSION
from ehrpower.study.model import Study
from ehrpower.version import __version__


def start_rows(
    plan: Plan, provenance: Provenance | None, keep_cells: bool
) -> dict[str, pl.DataFrame]:
    """By table, without the run's id."""
    extract = plan.extract

    def labelled(rows: pl.DataFrame) -> pl.DataFrame:
        return rows.with_columns(cluster=extract.cluster_labels.gather(rows["cluster"]))

    tables = {"runs": _run_row(plan, provenance), "profile": labelled(_profile_rows(plan))}
    tables["findings"] = finding_rows(plan.findings)
    if extract.flow:
        tables |= {"flow": extract.flow.steps, "flow_months": extract.flow.months}
    if keep_cells:
        tables["cells"] = labelled(_cell_rows(extract))
    return tables


def finding_rows(findings: Iterable[Finding]) -> pl.DataFrame:
    return pl.DataFrame([own.row for own in findings], COLUMNS).with_row_index("number", 1)


def now() -> datetime:
    """UTC with no zone attached, which clients can read without a time zone library."""
    return datetime.now(UTC).replace(tzinfo=None)


def study_text(study: Study) -> str:
    return study.model_dump_json(exclude_none=True)


def _run_row(plan: Plan, provenance: Provenance | None) -> pl.DataFrame:
    cells = plan.extract.cells.table
    row = {
        "run_uuid": str(uuid4()),
        "status": "running",
        "study": study_text(plan.study),
        "seed": plan.study.seed,
        "replicates": 0,
        "extract_fingerprint": plan.extract.fingerprint,
        "dates_fingerprint": plan.history.fingerprint,
        "records": plan.extract.records,
        "excluded_records": plan.extract.excluded,
        "dropped_records": plan.extract.dropped,
        "clusters": plan.extract.cells.clusters,
        "strata": cells["stratum"].n_unique(),
        "cells": len(cells),
        "factors": json.dumps(plan.extract.factors),
        "ehrpower_version": __version__,
        "sampler_version": SAMPLER_VERSION,
        "duckdb_version": duckdb.__version__,
        "started_at": now(),
        "is_screened": True,
    }
    if provenance:
        row["context_fingerprint"] = provenance.context_fingerprint
        row["analysis_digests"] = json.dumps(provenance.analysis_digests)
    return pl.DataFrame([row])


def _profile_rows(plan: Plan) -> pl.DataFrame:
    cells, rows = plan.extract.cells, []
    for number, name in enumerate(plan.outcome_names):
        has_events = plan.trial.outcomes[number].family.has_events
        sums = {"events": EVENTS, "exposure": EXPOSURE} if has_events else {"mean": MEAN, "sd": SD}
        own = cells.outcomes.filter(outcome=number).join(cells.table, "cell", maintain_order="left")
        own = own.group_by("cluster", maintain_order=True).agg(pl.sum("records"), **sums)
        rows.append(own.with_columns(outcome=pl.lit(name)).fill_nan(None))
    return pl.concat(rows, how="diagonal")


def _cell_rows(extract: Extract) -> pl.DataFrame:
    values = {field.name: field.value for field in extract.fields if field is not extract.cluster}
    data = pl.struct(value.alias(name) for name, value in values.items()).struct.json_encode()
    return extract.labelled.select("cell", "cluster", "stratum", "records", data=data)
