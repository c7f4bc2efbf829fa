"""The rows that describe a run and its extract. Clusters are still numbers here."""

import json
from datetime import UTC, datetime
from uuid import uuid4

import duckdb
import polars as pl

from ehrpower.extract.reading import Extract
from ehrpower.resampling.sampler import SAMPLER_VERSION
from ehrpower.results.records import Provenance
from ehrpower.study.model import Study
from ehrpower.study.outcomes import outcomes_of
from ehrpower.version import __version__


def now() -> datetime:
    """UTC with no zone attached, which clients can read without a time zone library."""
    return datetime.now(UTC).replace(tzinfo=None)


def study_text(study: Study) -> str:
    return study.model_dump_json(exclude_none=True)


def run_row(extract: Extract, provenance: Provenance | None) -> pl.DataFrame:
    cells = extract.cells.table
    row = {
        "run_uuid": str(uuid4()),
        "status": "running",
        "study": study_text(extract.study),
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
        "started_at": now(),
    }
    if provenance:
        row["context_fingerprint"] = provenance.context_fingerprint
        row["analysis_digests"] = json.dumps(provenance.analysis_digests)
    return pl.DataFrame([row])


def profile_rows(extract: Extract) -> pl.DataFrame:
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


def cell_rows(extract: Extract) -> pl.DataFrame:
    values = {field.name: field.value for field in extract.fields if field is not extract.cluster}
    data = pl.struct(value.alias(name) for name, value in values.items()).struct.json_encode()
    return extract.labelled.select("cell", "cluster", "stratum", "records", data=data)
