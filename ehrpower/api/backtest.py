"""What `backtest` returns."""

from dataclasses import dataclass

import polars as pl

from ehrpower.api.wording import findings_frame, warning_lines
from ehrpower.finding import messages
from ehrpower.keywords import in_python
from ehrpower.report.backtest import Backtested, backtest_tables, verdict
from ehrpower.report.findings import doubt_lines
from ehrpower.report.tables import as_text


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """The power that the extract's earlier part predicted, and that its last stretch delivered."""

    _found: Backtested

    @property
    def rows(self) -> pl.DataFrame:
        """One row for each outcome, analysis, contrast, treatment of drift and effect."""
        return self._found.rows

    @property
    def verdict(self) -> str:
        """Which treatment of drift, and which analysis, to believe."""
        return in_python(verdict(self._found), self._found.study)

    @property
    def findings(self) -> pl.DataFrame:
        """One row for each sign that the records or the study are not what was meant."""
        return findings_frame(self._found.findings, self._found.study)

    def __repr__(self) -> str:
        return "\n\n".join([*map(as_text, backtest_tables(self._found)), *self._lines()])

    def _repr_html_(self) -> str:
        from ehrpower.report.page import notebook_html

        return notebook_html([*backtest_tables(self._found)], self._lines())

    def _lines(self) -> list[str]:
        findings = self._found.findings
        warnings = warning_lines(messages(findings), findings, self._found.study)
        return [self.verdict, *doubt_lines(findings), *warnings]
