"""Findings and warnings as Python's results give them, with keywords in place of flags."""

from collections.abc import Iterable, Sequence

import polars as pl

from ehrpower.finding import COLUMNS, Finding
from ehrpower.keywords import in_python, warn
from ehrpower.report.findings import closing_lines, findings_in, prefix_of
from ehrpower.results.records import StoredRun


def findings_frame(findings: Iterable[Finding], given: object) -> pl.DataFrame:
    """`given` holds the user's own text, which is left as it is."""
    rows = [
        own.row | {key: in_python(own.row[key], given) for key in ("seen", "impact", "cure")}
        for own in findings
    ]
    return pl.DataFrame(rows, COLUMNS)


def run_findings(run: StoredRun) -> pl.DataFrame:
    """It warns if none were looked for, as no rows would pass for a clean run."""
    if not run.is_screened:
        warn(closing_lines([run]))
    rows = findings_frame(run.findings, run.study)
    return rows.insert_column(0, pl.Series("run_id", [run.run_id] * len(rows), pl.Int32))


def warning_lines(warnings: Iterable[str], findings: Sequence[Finding], given: object) -> list[str]:
    return [f"{prefix_of(own, findings)}: {in_python(own, given)}" for own in warnings]


def run_lines(runs: Sequence[StoredRun], warnings: Iterable[str]) -> list[str]:
    """What follows the runs' answer: whether it is in doubt, and then their `warnings`."""
    given = [(own.study, own.label) for own in runs]
    doubts = map(in_python, closing_lines(runs))
    return [*doubts, *warning_lines(warnings, findings_in(runs), given)]
