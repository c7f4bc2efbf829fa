"""Makes Ctrl-C work: it ends any wait, and is told from an error that a library turns it into."""

import signal
from collections.abc import Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from typing import TypeVar

Done = TypeVar("Done")
_received: list[int] = []


@contextmanager
def noting_signals() -> Iterator[None]:
    """For the program alone. A scheduler's SIGTERM then cleans up as Ctrl-C does."""

    def stop(number: int, _: object) -> None:
        _received.append(number)
        raise KeyboardInterrupt

    signal.signal(signal.SIGTERM, stop)
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:  # A job may ignore it.
        signal.signal(signal.SIGINT, stop)
    try:
        yield
    finally:
        _received.clear()


@contextmanager
def interruptible() -> Iterator[None]:
    """Raises KeyboardInterrupt if there was one inside, whatever became of it."""
    before = len(_received)
    try:
        yield
    except Exception as error:
        if len(_received) > before or _stands_for_one(error):
            raise KeyboardInterrupt from None
        raise
    if len(_received) > before:
        raise KeyboardInterrupt


def _stands_for_one(error: BaseException | None) -> bool:
    """From Python no signal is noted, and there is only the error to go by."""
    if error is None:
        return False
    is_duckdbs = type(error) is RuntimeError or "duckdb" in type(error).__module__
    said = str(error) if is_duckdbs else ""
    return (
        isinstance(error, KeyboardInterrupt)
        or said.startswith(("Query interrupted", "INTERRUPT Error"))
        or "failed: KeyboardInterrupt" in said
        or _stands_for_one(error.__context__)
    )


def result_of(future: Future[Done]) -> Done:
    """Once Polars is imported, a signal no longer ends a wait that has no time limit."""
    while not wait([future], timeout=0.1).done:
        pass
    return future.result()
