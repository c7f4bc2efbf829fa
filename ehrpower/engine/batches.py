"""Cuts replicates into batches, and runs them on threads in bounded memory.

Threads suffice, since DuckDB, Polars and the compiled fitters all release the GIL.
"""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from math import ceil
from typing import TypeVar

from ehrpower.waiting import result_of

Done = TypeVar("Done")

# Enough to make the planning of each statement negligible, at about 150 MB for each thread.
ROWS_PER_BATCH = 1_100_000
# Bounds the work that an interruption loses, and keeps the progress bar moving.
MAX_BATCH = 250


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):  # It respects a batch scheduler's allotment.
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def fitting_batch_size(replicates: int, rows_per_replicate: float, jobs: int) -> int:
    """The largest size that fits in memory and gives every job the same number of batches."""
    largest = min(max(int(ROWS_PER_BATCH / rows_per_replicate), 1), MAX_BATCH)
    return ceil(replicates / (jobs * ceil(replicates / (jobs * largest))))


def split(replicates: range, size: int) -> list[range]:
    return [replicates[start : start + size] for start in range(0, len(replicates), size)]


def in_order(
    work: Callable[[range], Done], batches: Iterable[range], jobs: int
) -> Generator[Done, None, None]:
    """Yield each batch's result in turn, working only a little ahead of the reader."""
    pool = ThreadPoolExecutor(jobs, thread_name_prefix="ehrpower")
    started: deque[Future[Done]] = deque()
    try:
        for batch in batches:
            started.append(pool.submit(work, batch))
            if len(started) > 2 * jobs:
                yield result_of(started.popleft())
        while started:
            yield result_of(started.popleft())
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
