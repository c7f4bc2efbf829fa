"""The jobs that simulate or read an extract. All calls into planning/ and engine/ are here."""

import re
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import duckdb

from ehrpower.api.runs import stored_run
from ehrpower.database.files import location_of, log_warnings, reading
from ehrpower.engine.export import export_warnings, exported_rows, outcome_name, period_sd_of
from ehrpower.engine.resume import Tell
from ehrpower.engine.run import run_study
from ehrpower.engine.runner import Options, Runner
from ehrpower.errors import EhrpowerError, counted
from ehrpower.extract.profile import Profile
from ehrpower.planning.check import check_study
from ehrpower.planning.draft import draft_study
from ehrpower.planning.solve import solve_study
from ehrpower.planning.work import Progress, unheard
from ehrpower.results.files import check_output, write_frames
from ehrpower.results.records import StoredRun
from ehrpower.sources.storage import Storage
from ehrpower.study.model import MAX_REPLICATES, Study
from ehrpower.study.reading import read_study
from ehrpower.study.writing import refuse_existing, write_study


class Job:
    """A study of some records, to check, run or solve.

    `study` is a `Study`, or a study file with the `flags` that win over it. `options` are the
    fields of `Options`. A run is read back with every replicate's fit only if `with_fits`.
    """

    def __init__(
        self,
        data: Any,
        study: Study | Path | None,
        results: Path | None,
        flags: Mapping[str, Any] | None = None,
        with_fits: bool = False,
        **options: Any,
    ) -> None:
        if isinstance(study, Study):
            # Checked again, as pydantic's `model_copy` takes anything.
            self.study, self._from_file = study.replace(), set[str]()
        else:
            self.study = read_study(study, flags)
            self._from_file = self.study.model_fields_set - set(flags or ())
        self._storage, self._options = Storage(data, results), Options(**options)
        self._with_fits, self._start_runner = with_fits, partial(Runner, options=self._options)

    def check(self, progress: Progress = unheard) -> Profile:
        return check_study(self._storage, self.study, self._start_runner, progress)

    def run(
        self, label: str | None, resume: bool, tell: Tell, progress: Progress = unheard
    ) -> StoredRun:
        cure = 'Pass results="results.duckdb" too.'
        if self._options.keep_weights and not self._storage.keeps_results:
            raise EhrpowerError(f"A frame cannot hold the weights. {cure}")
        if resume and not self._storage.keeps_results:
            raise EhrpowerError(f"A frame holds no run to resume. {cure}")
        given = self._storage, self.study, self._options, progress, self._with_fits
        return run_study(*given, resume=resume, from_file=self._from_file, tell=tell, label=label)

    def solve(
        self, quantity: str, power: float, label: str | None, progress: Progress = unheard
    ) -> StoredRun:
        given = self._storage, self.study, quantity, power, self._start_runner, progress
        return solve_study(*given, with_fits=self._with_fits, label=label)

    def file_warnings(self) -> list[str]:
        """For the file that results were just written to."""
        path = self._storage.results_path or self._storage.data
        found = log_warnings(path) if isinstance(path, Path) else []
        return found if found and not _is_open_here(path) else []


def init(db: Path, output: Path, flags: Mapping[str, Any]) -> list[str]:
    """Write a study file that runs on the extract, and return the warnings."""
    refuse_existing(output)
    given = read_study(None, flags)
    with reading(db) as database:
        draft = draft_study(database, given)
    write_study(output, draft.study, draft.proposed, "replicates" in given.model_fields_set)
    choices = ", ".join(f"{key} = {value!r}" for key, value in draft.proposed.items())
    return [f"Proposed {choices}. Check that in the file."] * bool(choices) + draft.warnings


def export(
    db: Path,
    results: Path | None,
    run: str | None,
    output: Path,
    replicates: str,
    effect: float,
    outcome: str | None,
    period_sd: float | None,
) -> tuple[str, list[str]]:
    """Write a stored run's replicates as plain rows. Returns what was written, and the warnings."""
    wanted = _replicate_range(replicates)
    check_output(output)
    stored = stored_run(results or db, run)
    name = outcome_name(stored.study, outcome)
    scenario = stored, wanted, effect, name, period_sd_of(stored, period_sd)
    rows = write_frames(exported_rows(Storage(db), *scenario), output)
    return f"{counted(rows, 'row')} of {name} from run {stored.run_id}", export_warnings(*scenario)


def _replicate_range(text: str) -> range:
    if match := re.fullmatch(r"\s*(\d{1,9})\s*(?:-\s*(\d{1,9})\s*)?", text):
        first, last = int(match[1]), int(match[2] or match[1])
        if 1 <= first <= last <= MAX_REPLICATES:
            return range(first, last + 1)
    raise EhrpowerError(
        f"--replicate cannot be {text!r}. Give a number or a rising range, such as 7 or 1-20, "
        f"from 1 to {MAX_REPLICATES:,}."
    )


def _is_open_here(path: Path) -> bool:
    """A log is no sign of trouble while the caller's own connection keeps the file open."""
    try:
        duckdb.connect(location_of(path), read_only=True).close()
    except duckdb.Error as error:
        return isinstance(error, duckdb.ConnectionException)
    return False
