"""What a report is made of. The page and the Word file each have a way to set every block."""

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from ehrpower.report.panels import Chart
from ehrpower.report.tables import Facts, Table
from ehrpower.results.records import StoredRun

TITLE = "Power of the planned trial"
IN_DOUBT = "Do not rely on this answer until these doubts are settled."


@dataclass(frozen=True)
class Paragraph:
    lead: str
    """A heading that runs into its text."""
    text: str


@dataclass(frozen=True)
class Reference:
    text: str


@dataclass(frozen=True)
class Code:
    text: str


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]


Block = str | Paragraph | Reference | Table | Chart | Code | Facts | Bullets


@dataclass(frozen=True)
class Section:
    name: str
    heading: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Chapter:
    """One run, or the comparison of several."""

    runs: Sequence[StoredRun]
    heading: str
    answer: Sequence[str]
    cautions: Sequence[str]
    sections: Sequence[Section]
    title: str = TITLE
    """Of a report that starts with this chapter."""
    rows: pl.DataFrame | None = None
    """For its CSV file, in place of its runs' power."""
    doubts: Sequence[Paragraph] = ()
    """The open findings, which stand between the answer and the cautions."""

    @property
    def name(self) -> str:
        """For anchors and files."""
        numbers = [str(run.run_id) for run in self.runs]
        numbers = numbers if len(numbers) <= 10 else [numbers[0], "to", numbers[-1]]
        return f"run{'s' * (len(numbers) > 1)}{'_'.join(numbers)}"

    @property
    def charts(self) -> list[Chart]:
        return [own for each in self.sections for own in each.blocks if isinstance(own, Chart)]

    @property
    def main_tables(self) -> list[Table]:
        return [own for own in self.sections[0].blocks if isinstance(own, Table)]
