"""Runs batches of replicates on this machine's cores, in bounded memory.

Threads suffice, since DuckDB, Polars and the compiled fitters all release the GIL.
"""

import operator
import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial, wraps
from itertools import chain, islice
from typing import Any, ParamSpec, TypeVar

from ehrpower.analyses.custom.processes import CustomAnalyses
from ehrpower.engine.head_start import HeadStart
from ehrpower.engine.simulator import Simulator, Tester
from ehrpower.interruptions import result_of
from ehrpower.plan import Plan, PlannedAnalysis
from ehrpower.results.records import BatchResult

Given = ParamSpec("Given")
Step = TypeVar("Step")
Done = TypeVar("Done")


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):  # It respects a batch scheduler's allotment.
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def split(replicates: range, size: int) -> list[range]:
    return [replicates[start : start + size] for start in range(0, len(replicates), size)]


def local_batches(
    plans: Iterator[tuple[Plan, list[range]]], keep_weights: bool, custom: CustomAnalyses, jobs: int
) -> Generator[BatchResult, None, None]:
    """Each plan's batches in turn. The plans have the same analyses."""

    def tester(part: Plan, own: PlannedAnalysis) -> Tester:
        if own.built_in:
            return Tester(part.task(own), own.built_in.prepare, refits=True)
        return Tester(part.task(own), partial(custom.fitter, part.extract, own.name), refits=False)

    def simulator_of(plan: Plan) -> Simulator:
        testers = [[tester(part, own) for own in plan.analyses] for part in plan.parts]
        return Simulator(testers, keep_weights)

    def later_steps() -> Iterator[Callable[[], BatchResult]]:
        for plan, batches in plans:
            work = simulator_of(plan).run
            yield from (partial(work, batch) for batch in batches)

    plan, batches = next(plans)
    is_compiled = any(own.built_in and own.built_in.is_compiled for own in plan.analyses)
    ahead = 2 * jobs if is_compiled and jobs > 1 and not custom.runs_here else 0
    start = HeadStart(simulator_of(plan), batches[:ahead], jobs)
    steps = chain[Callable[[], BatchResult]](
        (partial(start.run, own) for own in batches), later_steps()
    )
    if custom.runs_here:
        return (step() for step in steps)
    return in_order(operator.call, steps, jobs, start.warm_up if is_compiled else lambda: None)


def eager(
    steps: Callable[Given, Generator[Any, None, None]],
) -> Callable[Given, Generator[Any, None, None]]:
    """Runs a generator up to a first, bare `yield` as soon as it is called."""

    @wraps(steps)
    def start(*arguments: Given.args, **keywords: Given.kwargs) -> Generator[Any, None, None]:
        next(started := steps(*arguments, **keywords))
        return started

    return start


@eager
def in_order(
    work: Callable[[Step], Done],
    batches: Iterable[Step],
    jobs: int,
    meanwhile: Callable[[], None] = lambda: None,
) -> Generator[Done | None, None, None]:
    """Starts at once, and yields each batch's result in turn, working only a little ahead of the
    reader. This thread does `meanwhile` before it waits for the first."""
    pool, waiting = ThreadPoolExecutor(jobs, thread_name_prefix="ehrpower"), iter(batches)
    try:
        started = deque(pool.submit(work, batch) for batch in islice(waiting, 2 * jobs))
        yield None
        meanwhile()
        while started:
            started.extend(pool.submit(work, batch) for batch in islice(waiting, 1))
            yield result_of(started.popleft())
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
