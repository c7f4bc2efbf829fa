"""What `run` and `solve` return."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from ehrpower.api.arguments import AnyPath, expect, path_of
from ehrpower.api.wording import run_findings, run_lines
from ehrpower.errors import EhrpowerError
from ehrpower.keywords import in_python, naming_keywords, note_given, warn
from ehrpower.report.answers import headline
from ehrpower.report.solutions import solution_facts, solution_words
from ehrpower.report.tables import Table, as_text, comparison_tables, main_tables
from ehrpower.report.trial_line import trial_line
from ehrpower.report.warnings import run_warnings
from ehrpower.results.records import StoredRun
from ehrpower.study.labels import SomeLabels
from ehrpower.study.model import Study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ehrpower.report.blocks import Chapter


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A run. The frames have the columns of the tables in docs/reference/results.md."""

    _run: StoredRun

    @property
    def run_id(self) -> int:
        return self._run.run_id

    @property
    def study(self) -> Study:
        """The study with every column and default spelled out: enough to repeat the run."""
        return self._run.study

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(in_python(own, self.study) for own in run_warnings(self._run))

    @property
    def findings(self) -> pl.DataFrame:
        """One row for each sign that the records or the study are not what was meant."""
        return run_findings(self._run)

    @property
    def power(self) -> pl.DataFrame:
        """One row for each outcome, analysis, contrast, treatment of drift and effect."""
        return self._run.power

    @property
    def joint_power(self) -> pl.DataFrame:
        """The power to win on all, or on any, of several outcomes and contrasts."""
        return self._run.joint_power

    @property
    def fits(self) -> pl.DataFrame:
        """One row for each test in each replicate."""
        assert self._run.fits is not None
        return self._run.fits

    @property
    def estimates(self) -> pl.DataFrame:
        """Each scenario's mean estimate, its SD and standard error, and its interval's width."""
        return self._run.estimates

    @property
    def clustering(self) -> pl.DataFrame:
        """Each outcome's ICC, CV of true rates and cluster autocorrelation, with 95% intervals."""
        return self._run.clustering

    @property
    def expected(self) -> pl.DataFrame:
        """The records and events that each arm expects in each period, under each effect."""
        return self._run.expected

    @property
    def measured_drift(self) -> pl.DataFrame:
        """Each outcome's white and slow drift, with intervals, if the study has a `date`."""
        return self._run.measured_drift

    @property
    def comparisons(self) -> pl.DataFrame:
        """The paired difference in power between each later analysis and its outcome's first."""
        return self._run.comparisons

    @naming_keywords
    def plot(
        self,
        *,
        power: float | None = None,
        others: "Result | Iterable[Result]" = (),
        labels: SomeLabels | None = None,
    ) -> "Figure":
        """The report's first figure, which a notebook shows and `savefig` writes.

        Args:
            power: The target, drawn as a line. By default 0.8. A solution keeps its own.
            others: Results to compare this one with.
            labels: Words for outcomes, conditions and units, which win over the study's.
        """
        from ehrpower.report.contents import unheeded_target
        from ehrpower.report.figures import figure_of
        from ehrpower.report.labels import relabelled

        runs = relabelled(self._beside(others), labels)
        charts = self._chapters(runs, power)[0].charts
        if not charts:
            raise EhrpowerError("Solutions have no curves to compare. Plot each alone.")
        is_left_out = len(runs) > 1 and any(run.solution for run in runs)
        left_out = ["A solution has no power curve, so it is not in this figure."] * is_left_out
        warn(left_out or unheeded_target(runs, power))
        return figure_of(charts[0].panels)

    @naming_keywords
    def report(
        self,
        output: AnyPath = "report.html",
        *,
        power: float | None = None,
        figures: AnyPath | None = None,
        others: "Result | Iterable[Result]" = (),
        labels: SomeLabels | None = None,
    ) -> Path:
        """Write the report, as `ehrpower report` does, and return its path.

        Args:
            output: An .html or .docx file. It replaces only an earlier, unedited report.
            power: The target. By default 0.8. A solution keeps its own.
            figures: A folder to write the figures and the table in, as files of their own.
            others: Results to compare this one with.
            labels: Words for outcomes, conditions and units, which win over the study's.
        """
        from ehrpower.report.files import write_report
        from ehrpower.report.labels import relabelled

        path = path_of("output", output, "the path of an HTML or Word file")
        folder = None if figures is None else path_of("figures", figures, "the path of a folder")
        runs = relabelled(self._beside(others), labels)
        _, warnings = write_report(runs, path, power, folder, self._chapters)
        warn(warnings)
        return path

    def __repr__(self) -> str:
        return "\n\n".join([*map(as_text, self._tables()), *self._lines()])

    def _repr_html_(self) -> str:
        from ehrpower.report.page import notebook_html

        return notebook_html(self._tables(), self._lines())

    def _tables(self) -> list[Table]:
        tables = [*main_tables(self._run), *comparison_tables(self._run, is_compact=True)]
        return [replace(own, note=in_python(own.note, self.study)) for own in tables]

    def _lines(self) -> list[str]:
        solved = [in_python(solution_words(self._run))] if self._run.solution else []
        answer = [f"Trial: {trial_line(self._run)}.", *headline(self._run), *solved]
        return [*answer, *run_lines(self._runs, run_warnings(self._run))]

    @property
    def _runs(self) -> list[StoredRun]:
        return [self._run]

    def _chapters(self, runs: Sequence[StoredRun], power: float | None) -> "list[Chapter]":
        from ehrpower.report.contents import chapters

        return chapters(runs, power)

    def _beside(self, others: "Result | Iterable[Result]") -> list[StoredRun]:
        others = [others] if isinstance(others, Result) else others
        expect("others", others, Iterable, "a list of results")
        results = [self, *others]
        for result in results:
            expect("One of others", result, Result, "what `run` or `solve` returned")
        note_given([(own.study, own._run.label) for own in results])
        return list({run.run_uuid: run for own in results for run in own._runs}.values())


class Solution(Result):
    """What `solve` found. As a `Result`, it is the run at the last point that was tried."""

    @property
    def value(self) -> float | None:
        """The smallest value that reaches the power, or None if none does."""
        return self._limit("value")

    @property
    def low(self) -> float | None:
        """The lower end of the value's 95% interval, or None if it has none."""
        return self._limit("low")

    @property
    def high(self) -> float | None:
        """Likewise the upper end."""
        return self._limit("high")

    @property
    def months(self) -> float | None:
        """A duration's `value` in months, if the extract's months are known."""
        return self._limit("months")

    @property
    def points(self) -> pl.DataFrame:
        """One row for each value that was tried, with its power."""
        return self._run.points

    def _limit(self, key: str) -> float | None:
        limit: float | None = solution_facts(self._run)[key]
        return limit
