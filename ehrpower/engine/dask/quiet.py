"""Imports Dask and keeps its logs out of the output, while leaving the user's own logs alone."""

import logging
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from typing import Any

from ehrpower.errors import EhrpowerError

# Importing distributed sets these up as well as its own, and a notebook's server uses them.
_BYSTANDERS = ("bokeh", "tornado", "tornado.application")


def import_distributed() -> Any:
    loggers = [logging.getLogger(name) for name in _BYSTANDERS]
    before = [(own.level, own.propagate, list(own.handlers)) for own in loggers]
    try:
        return import_module("distributed")
    except ImportError:
        raise EhrpowerError(
            "--scheduler needs Dask. Install it, here and on the workers, with: "
            "pip install 'ehrpower[dask]'"
        ) from None
    finally:
        for logger, (level, propagates, handlers) in zip(loggers, before, strict=True):
            logger.setLevel(level)
            logger.propagate, logger.handlers = propagates, handlers


@contextmanager
def unlogged(thread: threading.Thread) -> Iterator[None]:
    """Drops what that thread logs."""

    def is_anothers(record: logging.LogRecord) -> bool:
        return threading.current_thread() is not thread

    loggers = [logging.getLogger(name) for name in (None, "distributed", *_BYSTANDERS)]
    handlers = {logging.lastResort, *(own for logger in loggers for own in logger.handlers)}
    with ExitStack() as undo:
        for handler in filter(None, handlers):
            handler.addFilter(is_anothers)
            undo.callback(handler.removeFilter, is_anothers)
        yield
