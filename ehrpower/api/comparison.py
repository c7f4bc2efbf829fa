"""What `compare` returns."""

from collections.abc import Sequence

import polars as pl

from ehrpower.api.wording import run_lines
from ehrpower.errors import EhrpowerError
from ehrpower.keywords import in_python
from ehrpower.report.disclosure import numbered_apart
from ehrpower.report.side_by_side import differences
from ehrpower.report.tables import Table, as_text
from ehrpower.report.terminal import comparison_printout
from ehrpower.results.records import StoredRun


class Comparison:
    """Several runs side by side. Printed, it is what `ehrpower compare` prints."""

    def __init__(self, runs: Sequence[StoredRun]) -> None:
        if len(runs) < 2:
            raise EhrpowerError(
                f"There is {'only ' + runs[0].name if runs else 'no run'} to compare. Run another "
                "design, or list more runs."
            )
        self._runs = numbered_apart(runs)
        self._printout = comparison_printout(self._runs, "table")

    @property
    def power(self) -> pl.DataFrame:
        """The runs' rows of `power`, each with its `label`. A solve has none."""
        return self._printout.rows

    @property
    def differences(self) -> pl.DataFrame:
        """For each `setting` in which the runs differ, a row with each run's `value` as text."""
        table = differences(self._runs)
        rows = [
            (setting, run.run_id, run.label, None if value == "-" else value)
            for setting, *values in (table.rows if table else ())
            for run, value in zip(self._runs, values, strict=True)
        ]
        columns = {"setting": pl.String, "run_id": pl.Int32, "label": pl.String, "value": pl.String}
        return pl.DataFrame(rows, columns, orient="row")

    @property
    def warnings(self) -> tuple[str, ...]:
        """The runs' own, and whether they used different records."""
        return tuple(map(self._in_python, self._printout.warnings))

    def __repr__(self) -> str:
        return "\n\n".join([*map(as_text, self._tables()), *self._lines()])

    def _repr_html_(self) -> str:
        from ehrpower.report.page import notebook_html

        return notebook_html(self._tables(), self._lines())

    def _tables(self) -> list[Table]:
        return [own for own in self._printout.blocks if isinstance(own, Table)]

    def _lines(self) -> list[str]:
        solved = [self._in_python(own) for own in self._printout.blocks if isinstance(own, str)]
        return [*solved, *run_lines(self._runs, self._printout.warnings)]

    def _in_python(self, text: str) -> str:
        return in_python(text, [(own.study, own.label) for own in self._runs])
