"""What `run` returns for a table of studies."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass

import polars as pl

from ehrpower.api.result import Result, Solution
from ehrpower.api.wording import run_findings
from ehrpower.finding import COLUMNS as FINDING_COLUMNS
from ehrpower.report.grid import flat_frame
from ehrpower.report.study_rows import answer_rows, answers_table, log_line, summary
from ehrpower.report.tables import as_text
from ehrpower.results.study_rows import COLUMNS, Fate


@dataclass(frozen=True, eq=False, repr=False)
class StudyRows:
    """What became of each row of a table of studies, whether it was run now or earlier."""

    _fates: Sequence[Fate]

    @property
    def rows(self) -> pl.DataFrame:
        """Each row's `row_id`, `label`, `status`, and `run_id` or `error`. A grid has several."""
        entries = [asdict(entry) for own in self._fates for entry in own.entries]
        return pl.DataFrame(entries, COLUMNS).select("row_id", "label", "status", "run_id", "error")

    @property
    def power(self) -> pl.DataFrame:
        """Every run's power, or a solve's answer, after its `row_id` and `run_id`."""
        return flat_frame(answer_rows(self._fates))

    @property
    def findings(self) -> pl.DataFrame:
        """Every run's findings, after its `row_id` and `run_id`."""
        rows = [
            {"row_id": fate.row_id} | row
            for fate in self._fates
            for run in {own.run.run_id: own.run for own in fate.answers}.values()
            for row in run_findings(run).to_dicts()
        ]
        return pl.DataFrame(rows, {"row_id": pl.String, "run_id": pl.Int32} | FINDING_COLUMNS)

    @property
    def results(self) -> dict[str, tuple[Result, ...]]:
        """By `row_id`: its `Result` or `Solution`, one for each point of a grid, or none."""
        return {
            fate.row_id: tuple(
                Solution(own.run) if own.run.solution else Result(own.run) for own in fate.answers
            )
            for fate in self._fates
        }

    def __repr__(self) -> str:
        table = answers_table(self._fates)
        failures = [log_line(own) for own in self._fates if own.problems]
        return "\n".join([*([as_text(table)] if table else []), *failures, summary(self._fates)])
