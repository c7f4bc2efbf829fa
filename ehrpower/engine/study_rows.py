"""Runs each row of a table of studies that has no finished run on today's records.

Every row is checked first, and the results then say which are answered, bad or waiting. So however
the rest is cut short, no row keeps an answer to another study or to other records.
"""

import hashlib
import json
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any
from uuid import uuid4

from ehrpower.database.gateway import Database
from ehrpower.database.turns import InUseError, Patience
from ehrpower.defaults import with_defaults
from ehrpower.engine.goal import Goal, goal_of
from ehrpower.engine.grid import require_unvaried, room_within
from ehrpower.engine.resume import provenance_of
from ehrpower.engine.rights import Guard, Rights
from ehrpower.engine.run import run_study
from ehrpower.engine.runner import Options, Runner
from ehrpower.errors import EhrpowerError
from ehrpower.extract.cache import CachedDatabase
from ehrpower.finding import Finding, strict_problems
from ehrpower.interruptions import interruptible
from ehrpower.plan import Plan, checked, plan_from
from ehrpower.planning.quantities import QUANTITIES
from ehrpower.planning.solve import findings_of_solve, solve_study, study_to_read
from ehrpower.planning.work import Progress
from ehrpower.report.findings import across_points
from ehrpower.report.row_errors import logged_error, stored_error, strict_error
from ehrpower.results.grids import GridWriter, checked_target
from ehrpower.results.labels import checked_label, set_label
from ehrpower.results.reading import read_run
from ehrpower.results.store import redescribed, study_text
from ehrpower.results.study_rows import (
    COMPLETE,
    FAILED,
    RUNNING,
    WAITING,
    Answer,
    Entry,
    Fate,
    read_entries,
    store_entries,
)
from ehrpower.simulation.sampler import SAMPLER_VERSION
from ehrpower.sources.storage import Storage
from ehrpower.sources.study_table import read_rows
from ehrpower.sources.warehouse.urls import is_url
from ehrpower.study.grid import Point, naming
from ehrpower.study.model import Study, inner_replicates
from ehrpower.study.rows import Row
from ehrpower.version import __version__

# These say what to make of the findings, so a row is not run again when they change.
_JUDGING = "strict", "acknowledge"


@dataclass(frozen=True)
class Shared:
    """What the runner says for all the rows."""

    study: Study
    from_file: Collection[str]
    power: float
    options: Options
    rights: Rights
    with_fits: bool


@dataclass
class _Task:
    """One run that a row needs."""

    point: Point
    digest: str = ""
    plan: Plan | None = None
    findings: tuple[Finding, ...] = ()
    status: str = WAITING
    run_id: int | None = None
    error: str | None = None


@dataclass
class _Request:
    """A row on its way. It has no tasks if it was refused."""

    row: Row
    storage: Storage
    from_file: Collection[str] = ()
    label: str | None = None
    target: float = 0.8
    tasks: list[_Task] = field(default_factory=list)
    is_changed: bool = True
    has_read: bool = False
    error: str | None = None
    problems: list[str] = field(default_factory=list)

    @property
    def entries(self) -> list[Entry]:
        entry = partial(Entry, self.row.id, self.label, self.row.text)
        found = {(own.status, own.digest, own.run_id, own.error): None for own in self.tasks}
        return [entry(*own) for own in found] or [entry(FAILED, error=self.error)]


def run_rows(
    storage: Storage,
    shared: Shared,
    studies: str,
    source_table: str | None,
    tell: Callable[[Fate], None],
    progress: Progress,
) -> list[Fate]:
    """Raises only if no row could be run, or if their fates cannot be stored."""
    checked_target(shared.power)
    source, rows = read_rows(storage, studies, source_table)
    guard = Guard(storage, shared.study, None if is_url(studies) else source, shared.rights)
    if isinstance(guard.usual, EhrpowerError) and not any("table" in row.values for row in rows):
        raise guard.usual
    night = _Night(storage, shared, source, guard, progress)
    requests = [night.check(row) for row in rows]
    night.store([entry for own in requests for entry in own.entries])
    fates = {}
    # A row that outlasts every night, or gets the process killed, must not starve the others.
    for request in sorted(requests, key=lambda own: night.was_cut_short(own.row)):
        fates[request.row.id] = night.answer(request)
        tell(fates[request.row.id])
    return [fates[row.id] for row in rows]


class _Night:
    def __init__(
        self, storage: Storage, shared: Shared, source: str, guard: Guard, progress: Progress
    ) -> None:
        self._storage, self._shared, self._source, self._guard = storage, shared, source, guard
        self._progress, self._room = progress, room_within(shared.options)
        # By row and digest, each earlier try that still has its run.
        self._earlier: dict[str, dict[str, dict[str, Any]]] = {}
        with storage.results(Patience.FOR_READERS) as database:
            for entry in read_entries(database):
                if entry["source"] == source and entry["run_uuid"]:
                    self._earlier.setdefault(entry["row_id"], {})[entry["digest"]] = entry

    def store(
        self,
        entries: Sequence[Entry],
        row_id: str | None = None,
        patience: Patience = Patience.FOR_READERS,
    ) -> None:
        with self._storage.results(patience) as database, database.transaction():
            store_entries(database, self._source, entries, row_id)

    def was_cut_short(self, row: Row) -> bool:
        tries = self._earlier.get(row.id, {}).values()
        return any(own["status"] in (WAITING, RUNNING) for own in tries)

    def check(self, row: Row) -> _Request:
        """Reads its records, and finds which of its runs are still wanted."""
        request, tasks, earlier = _Request(row, self._storage), [], self._earlier.get(row.id, {})
        with self._catching(request, request):
            points = self._admit(request)
            request.has_read = True
            with request.storage.extract() as database:
                cached = CachedDatabase(database, max(self._room, 0))
                for point in points:
                    tasks.append(task := _Task(point))
                    plan = self._read(request, task, cached)
                    if task.status != COMPLETE and self._has_room(plan):
                        task.plan = plan
            request.tasks = tasks
            request.is_changed = earlier.keys() != {own.digest for own in tasks} or any(
                (own["label"], own["study"]) != (request.label, row.text) or own["status"] == FAILED
                for own in earlier.values()
            )
            _refuse_doubts(request)
        return request

    def _admit(self, request: _Request) -> list[Point]:
        """All that can be refused without the records."""
        row, shared = request.row, self._shared
        request.label, request.target = _label(row), row.target(shared.power)
        study = self._guard.study(settings := row.settings)
        if row.solve not in (None, *QUANTITIES):
            raise EhrpowerError(f"solve cannot be {row.solve!r}. Write {' or '.join(QUANTITIES)}.")
        request.from_file = set(shared.from_file) - {*settings, *dict(study.vary or ())}
        request.storage, points = self._guard.admit(study)
        for point in points:
            with naming(point.settings):
                with_defaults(_to_read(row, point))
        asked = sum(_replicates(own.study, _goal(request, own)) for own in points)
        if (most := shared.rights.max_replicates) and asked > most:
            raise EhrpowerError(
                f"The row asks for up to {asked:,} replicates in all, and the runner allows "
                f"{most:,}. Ask for fewer replicates, less precision or a smaller grid."
            )
        return points

    def _read(self, request: _Request, task: _Task, database: Database) -> Plan:
        """Its plan, whose digest says whether an earlier run is the task's."""
        row = request.row
        with naming(task.point.settings):
            plan = plan_from(database, _to_read(row, task.point))
            plan = plan if row.solve else checked(plan)
            solve = row.solve and [row.solve, request.target, row.joint]
            asked = [vars(_goal(request, task.point)), solve, self._shared.options.keep_weights]
            # A solve reads stand-ins for what it was not given.
            task.digest = _digest(plan, asked, row.solve and _computed(task.point.study))
        task.findings = findings_of_solve(plan, row.solve) if row.solve else plan.findings
        earlier = self._earlier.get(row.id, {}).get(task.digest)
        task.run_id = earlier["run_id"] if earlier else None
        task.status = COMPLETE if earlier and earlier["run_status"] == COMPLETE else WAITING
        return plan

    def _has_room(self, plan: Plan) -> bool:
        """If not, its records are read again when its turn comes."""
        frames = plan.extract.labelled, plan.extract.cells.table, plan.extract.cells.outcomes
        self._room -= int(sum(own.estimated_size() for own in frames))
        return self._room > 0

    def answer(self, request: _Request) -> Fate:
        tasks, is_due = request.tasks, any(own.status == WAITING for own in request.tasks)
        if not request.problems and (is_due or request.is_changed):
            grid = GridWriter(len(tasks), request.target)
            try:
                for task in tasks:
                    self._run(request, task, grid)
            except KeyboardInterrupt:
                for task in tasks:
                    task.status = WAITING if task.status == RUNNING else task.status
                with suppress(InUseError):
                    self.store(request.entries, request.row.id, Patience.BRIEF)
                raise
            self.store(request.entries, request.row.id, Patience.ENDLESS)
        answers = self._answers([own for own in tasks if own.status == COMPLETE])
        return Fate(request.row.id, request.entries, answers, is_due, request.problems)

    def _answers(self, done: list[_Task]) -> list[Answer]:
        """Their runs, of which an earlier one gets today's findings and acknowledgements."""
        if not done:
            return []
        answers, with_fits = [], self._shared.with_fits
        with self._storage.destination() as to:
            with to.reading(Patience.ENDLESS) as database:
                runs = {own.run_id: read_run(database, own.run_id, with_fits) for own in done}
            for task in done:
                run, asked = runs[task.run_id], task.point.study
                study = run.study.model_copy(update={key: getattr(asked, key) for key in _JUDGING})
                if not run.has(study, task.findings):
                    run = redescribed(to, run, study, task.findings, None, with_fits)
                answers.append(Answer(task.point.settings, run))
        return answers

    def _run(self, request: _Request, task: _Task, grid: GridWriter) -> None:
        """Points of a grid that are the same study share a run."""
        numbered = enumerate(request.tasks, 1)
        alike = {n: own for n, own in numbered if own.point.study == task.point.study}
        if task is not (first := next(iter(alike.values()))):
            task.digest, task.status, task.run_id = first.digest, first.status, first.run_id
            task.error, task.plan = first.error, None
            return

        def note(database: Database, run_id: int) -> None:
            """In the transaction that starts the run, so that a killed one is found again."""
            task.run_id = run_id
            store_entries(database, self._source, request.entries, request.row.id)
            if task.point.settings and run_id not in grid.run_ids.values():
                grid.add({n: own.point for n, own in alike.items()}, database, run_id)

        with self._catching(request, task):
            plan, task.plan = task.plan, None
            if task.status == WAITING and not plan:
                with request.storage.extract() as database:
                    plan = self._read(request, task, database)
            if task.status == COMPLETE:
                assert task.run_id
                with self._storage.results(Patience.FOR_READERS) as database:
                    with database.transaction():
                        note(database, task.run_id)
                    set_label(database, task.run_id, request.label)
                return
            task.status = RUNNING
            with naming(task.point.settings):
                self._simulate(request, task, plan=plan, on_start=note, label=request.label)
            task.status = COMPLETE

    def _simulate(self, request: _Request, task: _Task, **more: Any) -> None:
        row, options, given = request.row, self._shared.options, (request.storage, task.point.study)

        def progress(stage: str, done: int, total: int) -> None:
            self._progress(f"Row {row.id}: {stage.lower()}", done, total)

        if row.solve:
            runners = partial(Runner, options=options, progress=progress)
            solve_study(*given, row.solve, request.target, runners, rule=row.joint, **more)
        else:
            more |= {"resume": True, "resume_run": task.run_id} if task.run_id else {}
            run_study(*given, options, progress, from_file=request.from_file, **more)

    @contextmanager
    def _catching(self, request: _Request, failing: _Request | _Task) -> Iterator[None]:
        """Whatever goes wrong is that row's error. The others stop only if the runner must."""
        try:
            with interruptible():
                yield
        except (KeyboardInterrupt, InUseError):
            raise
        except BaseException as error:  # Polars' panics, and a user's sys.exit, are no Exception.
            problems, storage = logged_error(error), self._storage
            paths = [own for own in (storage.data, storage.results_path) if isinstance(own, Path)]
            places = {
                str(own) for path in paths for own in (path, path.absolute()) if "." in own.name
            }
            said = request.row.text, self._shared.study.and_where or ""
            known = [*said, *self._guard.names] if request.has_read else None
            request.problems += problems
            failing.error = stored_error(problems, places, known)
            if isinstance(failing, _Task):
                failing.status = FAILED


def _refuse_doubts(request: _Request) -> None:
    """A strict row fails whole. It keeps any runs, which are its answers again once it passes."""
    found = [(own.point, own.findings) for own in request.tasks if own.point.study.strict]
    if problems := strict_problems(findings := across_points(found)):
        request.problems += problems
        for task in request.tasks:
            task.status, task.error, task.plan = FAILED, strict_error(findings), None


def _label(row: Row) -> str | None:
    """A name that a run cannot have, such as 2024, is no reason to refuse its study."""
    try:
        return checked_label(row.label)
    except EhrpowerError:
        return None


def _to_read(row: Row, point: Point) -> Study:
    if not row.solve:
        return point.study
    require_unvaried(row.solve, point)
    return study_to_read(point.study, row.solve)


def _goal(request: _Request, point: Point) -> Goal:
    if request.row.solve:  # It heeds no precision.
        return Goal(point.study.replicates)
    return goal_of(point.study, request.from_file)


def _replicates(study: Study, goal: Goal) -> int:
    return goal.replicates + (study.outer_bootstraps or 0) * inner_replicates(study)


def _computed(study: Study) -> str:
    return study_text(study.model_copy(update=dict.fromkeys(_JUDGING)))


def _digest(plan: Plan, *asked: object) -> str:
    """Of all that `--resume` compares. Code whose edits cannot be seen never has the same one."""
    provenance = provenance_of(plan)
    code = {name: own or uuid4().hex for name, own in provenance.analysis_digests.items()}
    records = plan.extract.fingerprint, provenance.context_fingerprint
    parts = _computed(plan.study), asked, records, code, __version__, SAMPLER_VERSION
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()
