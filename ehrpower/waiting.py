"""Waits for other threads and processes in a way that Ctrl-C can end."""

from concurrent.futures import Future, wait
from typing import TypeVar

Done = TypeVar("Done")


def result_of(future: Future[Done]) -> Done:
    """Once Polars is imported, a signal no longer ends a wait that has no time limit."""
    while not wait([future], timeout=0.1).done:
        pass
    return future.result()
