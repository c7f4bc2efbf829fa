"""`verify` and `export`, which draw a stored run's replicates again."""

import os
from contextlib import AbstractContextManager
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Literal

import polars as pl

from ehrpower.api.arguments import AnyPath, expect, path_of
from ehrpower.api.runs import opened
from ehrpower.database.gateway import Connection, Database
from ehrpower.engine.export import Exported, export_replicates
from ehrpower.errors import EhrpowerError
from ehrpower.keywords import in_python, naming_keywords, tell, warn
from ehrpower.planning.work import Progress
from ehrpower.refits.agreement import Verified
from ehrpower.report import verification as words
from ehrpower.report.findings import Tell, doubt_lines
from ehrpower.report.tables import Table, as_text
from ehrpower.results.reading import read_run, read_tables
from ehrpower.sources.storage import Storage


@dataclass(frozen=True, eq=False, repr=False)
class Verification:
    """A stored run, held against independent refits of its replicates."""

    _found: Verified

    @property
    def agrees(self) -> bool:
        """Whether at least one fit was refitted, and no check found a disagreement."""
        return self._found.agrees

    @property
    def verdict(self) -> str:
        """The same, in a sentence."""
        return words.verdict(self._found)

    @property
    def refits(self) -> pl.DataFrame:
        """One row for each chosen fit, with its stored numbers beside the refit's."""
        return self._found.refits

    @property
    def disagreements(self) -> pl.DataFrame:
        """One row for each stored number that a check did not bear out."""
        return self._found.disagreements

    @property
    def checked(self) -> list[str]:
        """What was checked, and how."""
        return words.checked(self._found)

    @property
    def not_checked(self) -> list[str]:
        """What was not."""
        return [*map(in_python, words.not_checked(self._found))]

    def _tables(self) -> list[Table]:
        return [*words.refit_tables(self._found)]

    def _sentences(self) -> list[str]:
        unchecked = (f"Not checked: {own}" for own in self.not_checked)
        return [*self.checked, *unchecked, *words.disagreements(self._found), self.verdict]

    def __repr__(self) -> str:
        return "\n\n".join([*map(as_text, self._tables()), "\n".join(self._sentences())])

    def _repr_html_(self) -> str:
        from ehrpower.report.page import notebook_html

        return notebook_html([*self._tables()], self._sentences())


@naming_keywords
def verify(
    data: Any,
    run: int | str | None = None,
    *,
    replicate: int | range | str = 1,
    repeat: int | Literal["all"] | None = None,
    results: AnyPath | None = None,
    jobs: int | None = None,
) -> Verification:
    """Refit a stored run's replicates with statsmodels, lifelines or SciPy, and compare.

    Args:
        data: The records that were run on: the path of a DuckDB file, a connection, or a frame.
        run: Its number or label. By default, the latest.
        replicate: Those to refit in every scenario, such as 7, range(1, 6) or "1-5".
        repeat: How many replicates to repeat with ehrpower's own fitters, or "all". By default, as
            many as take 20 seconds.
        results: The DuckDB file that holds the run, if it is not stored beside the records.
        jobs: Cores for the repeat; by default all.

    Returns:
        What was found. A disagreement is not raised, so look at `agrees`.

    Raises:
        EhrpowerError: On bad input, or if the records have changed since the run.
    """
    expect("repeat", repeat, Integral | str | None, 'a number of replicates, or "all"')
    expect("jobs", jobs, int | None, "a number of cores")
    most = None if repeat is None else str(repeat)
    return Verification(
        verified(*_where(data, results, run), _numbers(replicate), most, jobs, tell)
    )


@naming_keywords
def export(
    data: Any,
    output: AnyPath,
    *,
    replicate: int | range | str,
    effect: float,
    outcome: str | None = None,
    period_sd: float | None = None,
    drift: str | None = None,
    run: int | str | None = None,
    results: AnyPath | None = None,
) -> Path:
    """Write a run's replicates as plain rows, with an R script and a SAS program that refit them.

    Args:
        data: The records that were run on: the path of a DuckDB file, a connection, or a frame.
        output: A .csv, .csv.gz or .parquet file. The scripts go beside it, under the same name.
        replicate: Such as 7, range(1, 21) or "1-20".
        effect: The size of the effect to inject.
        outcome: By default, the first.
        period_sd: By default the run's only one, or 0.
        drift: "none", "measured" or "replay". By default the run's only one, or none.
        run: Its number or label. By default, the latest.
        results: The DuckDB file that holds the run, if it is not stored beside the records.

    Returns:
        The path of the rows.

    Raises:
        EhrpowerError: On bad input, or if the records have changed since the run.
    """
    expect("effect", effect, Real, "one number, such as 0.2")
    expect("outcome", outcome, str | None, "its name")
    expect("period_sd", period_sd, Real | None, "one number")
    expect("drift", drift, str | None, '"none", "measured" or "replay"')
    path = path_of("output", output, "the path of a .csv, .csv.gz or .parquet file")
    sd = None if period_sd is None else float(period_sd)
    wanted = _numbers(replicate), float(effect), outcome, sd, drift
    warn(exported(*_where(data, results, run), path, *wanted).warnings)
    return path


def verified(
    data: Any,
    results: Path | None,
    run: int | str | None,
    replicates: str,
    repeat: str | None,
    jobs: int | None,
    tell: Tell,
    progress: Progress = lambda stage, done, total: None,
) -> Verified:
    """It tells the run's open doubts, which fits that agree do nothing to lift."""
    from ehrpower.engine.verification import TALLIES, verify_run  # statsmodels is slow to import.

    with _results(data, results) as database:  # In one opening, as a run may be adding to them.
        stored = read_run(database, run)
        tables = read_tables(database, stored.run_id, ["fits", *TALLIES])
    found = verify_run(Storage(data, results), stored, tables, replicates, repeat, jobs, progress)
    for line in doubt_lines(stored.findings, f"Whatever its refits say, run {stored.run_id} is"):
        tell(line, "Warning")
    return found


def exported(data: Any, results: Path | None, run: int | str | None, *wanted: Any) -> Exported:
    """`wanted` are the rest of `export_replicates`'s arguments."""
    with _results(data, results) as database:
        stored = read_run(database, run, with_fits=True)
    return export_replicates(Storage(data, results), stored, *wanted)


def _where(data: Any, results: AnyPath | None, run: Any) -> tuple[Any, Path | None, Any]:
    expect("run", run, int | str | None, "its number or its label")
    data = path_of("The data", data) if isinstance(data, str | os.PathLike) else data
    return data, None if results is None else path_of("results", results), run


def _numbers(replicate: object) -> str:
    expect("replicate", replicate, Integral | range | str, 'a number, a range or "1-20"')
    if isinstance(replicate, range) and replicate.step == 1:
        return f"{replicate.start}-{replicate.stop - 1}"
    return str(replicate)


def _results(data: Any, results: Path | None) -> AbstractContextManager[Database]:
    if not (results or isinstance(data, Path | Connection)):
        raise EhrpowerError('A frame or a relation holds no run. Pass results="results.duckdb".')
    return opened(results or data)
