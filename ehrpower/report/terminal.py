"""What each command prints: its words and tables, and the same facts as JSON and CSV."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from ehrpower.report import side_by_side
from ehrpower.report.assumptions import assumptions
from ehrpower.report.solutions import solution_facts, solution_words
from ehrpower.report.tables import Facts, Table, comparison_tables, points_table, power_tables
from ehrpower.report.warnings import run_warnings
from ehrpower.results.files import csv_text
from ehrpower.results.records import StoredRun

_LISTED = {
    "run_id": "Run",
    "label": "Label",
    "started_at": "Started (UTC)",
    "status": "Status",
    "design": "Design",
    "trial_clusters": "Clusters",
    "replicates": "Replicates",
}


class Answer(str):
    """A sentence that is to stand out."""


Block = str | Table | Facts


@dataclass(frozen=True)
class Printout:
    """The functions that make one take the `--format`, and leave out the blocks that its data
    would repeat."""

    blocks: Sequence[Block]
    json: object
    rows: pl.DataFrame
    warnings: Sequence[str] = ()

    @property
    def csv(self) -> str:
        return csv_text(self.rows)


def run_printout(run: StoredRun, output: str) -> Printout:
    blocks: list[Block] = [Facts(assumptions(run))]
    if run.solution:
        facts = solution_facts(run)
        blocks += [points_table(run), Answer(solution_words(run))]
        with_points = facts | {"points": run.points.to_dicts()}
        return Printout(blocks, with_points, pl.DataFrame([facts]), run_warnings(run))
    if run.replicates and output == "table":
        blocks += [*power_tables(run), *comparison_tables(run), _failures(run)]
    elif run.replicates:
        blocks += comparison_tables(run)
    return Printout(blocks, run.power.to_dicts(), run.power, run_warnings(run))


def list_printout(runs: Sequence[StoredRun], output: str) -> Printout:
    rows, lines = _listing(runs), []
    for row in rows:
        status = f"solved {row['quantity']}" if row["quantity"] else row["status"]
        shown = row | {"started_at": row["started_at"][:16].replace("T", " "), "status": status}
        lines.append(["" if shown[key] is None else str(shown[key]) for key in _LISTED])
    blocks = [Table("Stored runs", [*_LISTED.values()], lines)] if output == "table" else []
    frame = pl.DataFrame(rows, infer_schema_length=None)
    return Printout(blocks, rows, frame.with_columns(pl.col("outcomes").list.join(", ")))


def comparison_printout(runs: Sequence[StoredRun], output: str) -> Printout:
    curves, solves = side_by_side.with_curves(runs), [run for run in runs if run.solution]
    rows = side_by_side.power_rows(curves) if curves else side_by_side.power_rows(runs).clear()
    blocks: list[Block | None] = [
        *(side_by_side.power_side_by_side(runs) if output == "table" else ()),
        side_by_side.differences(runs),
        *(f"For {run.outcomes[0].name} in {run.name}: {solution_words(run)}" for run in solves),
    ]
    warnings = side_by_side.unlike_records(runs)
    if solves and output != "table":
        left_out = ", ".join(run.name for run in solves)
        warnings.append(f"A solve has no power curve, so these have no rows: {left_out}.")
    warned: dict[str, list[str]] = {}
    for run in runs:
        for warning in run_warnings(run):
            warned.setdefault(warning, []).append(run.name)
    warnings += [f"In {', '.join(names)}: {warning}" for warning, names in warned.items()]
    return Printout([own for own in blocks if own], rows.to_dicts(), rows, warnings)


def _listing(runs: Sequence[StoredRun]) -> list[dict[str, Any]]:
    """The rows of `ehrpower runs`."""
    return [
        {
            "run_id": run.run_id,
            "label": run.label,
            "started_at": f"{run.started_at:%Y-%m-%dT%H:%M:%SZ}",
            "status": run.status,
            "quantity": run.solution and run.solution["quantity"],
            "design": run.study.design,
            "trial_clusters": run.trial_clusters,
            "outcomes": [own.name for own in run.outcomes],
            "replicates": run.replicates,
        }
        for run in runs
    ]


def _failures(run: StoredRun) -> str:
    total = f"Failed fits: {run.power['failures'].sum():,} of {run.power['replicates'].sum():,}"
    causes = run.failures.select("status", "count").group_by("status").sum().sort("status")
    detail = ", ".join(f"{count:,} {status}" for status, count in causes.rows())
    first = "".join(
        f"\nThe first error: {text}" for text in run.failures["message"].drop_nulls()[:1]
    )
    return f"{total} ({detail}), counted as no rejection{first}" if detail else f"{total}"
