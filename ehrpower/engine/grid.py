"""Runs a grid of what-ifs. Each point is an ordinary run, with the tallies that it has alone.

The points share one reading of the records, and all of them are checked before the first is run.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from ehrpower.database.files import in_memory
from ehrpower.database.gateway import Database
from ehrpower.database.turns import Patience
from ehrpower.defaults import with_some_effects
from ehrpower.engine.goal import KEYS as GOAL_KEYS
from ehrpower.engine.run import run_study
from ehrpower.engine.runner import Options, Runner
from ehrpower.errors import EhrpowerError
from ehrpower.extract.cache import CachedDatabase
from ehrpower.finding import Finding, refuse_doubts
from ehrpower.plan import Plan, checked, plan_from
from ehrpower.planning.solve import findings_of_solve, solve_study, study_to_read
from ehrpower.planning.work import Progress
from ehrpower.report.findings import Tell, across_points, tell_findings
from ehrpower.results.grids import GridWriter, StoredGrid, checked_target, read_grid
from ehrpower.results.store import OnStart
from ehrpower.sources.storage import Storage
from ehrpower.study.grid import Point, naming
from ehrpower.study.model import Study

# The bytes of records that are kept for later points, of what was read and again of the plans.
ROOM = 250_000_000
_SOLVED_KEYS = {
    "effect": ("effects",),
    "duration": ("intervention_months", "intervention_multiplier"),
    "clusters": ("clusters",),
    "margin": ("margin",),
}

ReadPlan = Callable[[Database, Study], Plan]
RunPoint = Callable[[Storage, Study, Plan, OnStart, Progress], object]


@dataclass(frozen=True)
class GridRunner:
    storage: Storage
    points: Sequence[Point]
    options: Options
    progress: Progress
    with_fits: bool
    tell: Tell

    def run(self, target: float, **how: Any) -> StoredGrid:
        """`how` are keywords of `run_study`. `target` is what the cheapest design must reach."""
        if how["resume"] and (keys := self.points[0].settings.keys() & set(GOAL_KEYS)):
            raise EhrpowerError(
                f"--resume would extend one run for all the values of {min(keys)}. Leave out "
                "--resume, or give that key one value."
            )

        def run(results: Storage, study: Study, plan: Plan, start: OnStart, told: Progress) -> None:
            run_study(results, study, self.options, told, plan=plan, on_start=start, **how)

        return self._each(target, lambda database, study: checked(plan_from(database, study)), run)

    def solve(self, quantity: str, target: float, **how: Any) -> StoredGrid:
        """Likewise with `solve_study`."""
        require_unvaried(quantity, self.points[0])

        def read(database: Database, study: Study) -> Plan:
            plan = plan_from(database, study_to_read(study, quantity))
            return replace(plan, findings=findings_of_solve(plan, quantity))

        def run(results: Storage, study: Study, plan: Plan, start: OnStart, told: Progress) -> None:
            runners = partial(Runner, options=self.options, progress=told)
            solve_study(results, study, quantity, target, runners, plan=plan, on_start=start, **how)

        return self._each(target, read, run)

    def _each(self, target: float, read_plan: ReadPlan, run_point: RunPoint) -> StoredGrid:
        """A point in which every fit of a scenario fails is kept, and does not stop the others."""
        points, writer = self.points, GridWriter(len(self.points), checked_target(target))
        plans = self._plans(read_plan)
        with self._results() as results:
            for number, point in enumerate(points, 1):
                plan = plans.popleft()
                if number in writer.run_ids:
                    continue
                alike = {n: own for n, own in enumerate(points, 1) if own.study == point.study}
                told = partial(self._tell, f"Point {number} of {len(points)}")
                with naming(point.settings), _past_failed_fits():
                    if not plan:
                        with self.storage.extract() as database:
                            plan = read_plan(database, point.study)
                    run_point(results, point.study, plan, partial(writer.add, alike), told)
            assert writer.grid_id
            with results.destination() as stored, stored.reading(Patience.ENDLESS) as database:
                grid = read_grid(database, writer.grid_id, self.with_fits)
        if all(run.power["power"].is_null().all() for run in grid.runs):
            raise EhrpowerError(grid.runs[0].message)
        return grid

    def _plans(self, read_plan: ReadPlan) -> deque[Plan | None]:
        """Each point's plan, or None for one that is sound but for which there is no room. It tells
        the findings of all the points, or refuses them."""
        room, plans, found = room_within(self.options), deque[Plan | None](), []
        with self.storage.extract() as database:
            cached = CachedDatabase(database, room)
            for point in self.points:
                with naming(point.settings):
                    plan = read_plan(cached, point.study)
                extract = plan.extract
                frames = extract.labelled, extract.cells.table, extract.cells.outcomes
                room -= int(sum(own.estimated_size() for own in frames))
                plans.append(plan if room > 0 else None)
                found.append((point, plan.findings))
        refuse_doubts(findings := across_points(found), self.points[0].study.strict)
        tell_findings(findings, self.tell)
        return plans

    @contextmanager
    def _results(self) -> Iterator[Storage]:
        """The runs on a frame are numbered in one database too."""
        if self.storage.keeps_results:
            yield self.storage
            return
        with in_memory().connection as connection:
            yield Storage(connection)

    def _tell(self, point: str, stage: str, done: int, total: int) -> None:
        self.progress(f"{point}: {stage.lower()}", done, total)


def room_within(options: Options) -> int:
    return min(ROOM, limit // 10) if (limit := options.memory_bytes) else ROOM


def require_unvaried(quantity: str, point: Point) -> None:
    """Its points would all ask one question, and their answers would differ only by chance."""
    for key in point.settings.keys() & set(_SOLVED_KEYS.get(quantity, ())):
        raise EhrpowerError(
            f"`solve {quantity}` finds {key}, so --vary cannot take that key. Vary another, or "
            "use `ehrpower run`."
        )


def check_points(
    storage: Storage, points: Sequence[Point]
) -> tuple[list[str], list[tuple[Point, Sequence[Finding]]]]:
    """What would stop each point, and the findings of the others. An effect may still be left open,
    as it may for `check`."""
    problems, found = list[str](), list[tuple[Point, Sequence[Finding]]]()
    with storage.extract() as database:
        cached = CachedDatabase(database, ROOM)
        for point in points:
            try:
                with naming(point.settings):
                    plan = checked(plan_from(cached, with_some_effects(point.study)))
                found.append((point, plan.findings))
            except EhrpowerError as error:
                problems += error.problems
    return problems, found


@contextmanager
def _past_failed_fits() -> Iterator[None]:
    """The run is stored with that error, which the grid's warnings then give."""
    try:
        yield
    except EhrpowerError as error:
        if not all(own.startswith("Every fit failed for") for own in error.problems):
            raise
