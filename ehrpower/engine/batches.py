"""Cuts replicates into batches, and runs them on threads in bounded memory.

Threads suffice, since DuckDB, Polars and the compiled fitters all release the GIL.
"""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from typing import TypeVar

from ehrpower.waiting import result_of

Done = TypeVar("Done")


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):  # It respects a batch scheduler's allotment.
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def split(replicates: range, size: int) -> list[range]:
    return [replicates[start : start + size] for start in range(0, len(replicates), size)]


def in_order(
    work: Callable[[range], Done],
    batches: Iterable[range],
    jobs: int,
    meanwhile: Callable[[], None] = lambda: None,
) -> Generator[Done, None, None]:
    """Yield each batch's result in turn, working only a little ahead of the reader. This thread
    does `meanwhile` while the first are under way."""
    pool, waiting = ThreadPoolExecutor(jobs, thread_name_prefix="ehrpower"), iter(batches)
    try:
        started = deque(pool.submit(work, batch) for batch in islice(waiting, 2 * jobs))
        meanwhile()
        while started:
            started.extend(pool.submit(work, batch) for batch in islice(waiting, 1))
            yield result_of(started.popleft())
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
