"""Progress, warnings and errors, which go to standard error."""

import logging
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn
from rich.text import Text

_STYLES = {"Error": "bold red", "Warning": "bold yellow"}


def plain(text: str, style: str = "") -> Text:
    """Users' words as they are: no markup, and no control codes for the terminal."""
    visible = re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", text)
    encoding = sys.stdout.encoding or "utf-8"
    return Text(visible.encode(encoding, "backslashreplace").decode(encoding), style)


def say(message: str, kind: str | None = None, out: bool = False) -> None:
    """Lines are left unbroken, so that a suggested flag can be copied whole."""
    prefix = Text(f"{kind}: ", _STYLES[kind]) if kind else ""
    Console(stderr=not out).print(Text.assemble(prefix, plain(message)), soft_wrap=True)


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        say(message, "Warning")


class _Warnings(logging.Handler):
    """For those that cannot wait for the run's end."""

    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage(), "Warning")


logging.getLogger("ehrpower").addHandler(_Warnings(logging.WARNING))


@contextmanager
def progress_bar() -> Iterator[Callable[[str, int, int], None]]:
    """Yields the function to tell a stage, its steps done and their total, for a terminal."""
    console = Console(stderr=True)
    if not (console.is_terminal and sys.stderr.isatty()):  # FORCE_COLOR can fool the first.
        yield lambda stage, done, total: None
        return
    label, left = TextColumn("{task.description}"), TimeRemainingColumn()
    columns = label, BarColumn(), MofNCompleteColumn(), left, TextColumn("left")
    with Progress(*columns, console=console, transient=True, speed_estimate_period=600) as bar:
        task = bar.add_task("Reading the records", total=None)
        current = ""

        def update(stage: str, done: int, total: int) -> None:
            nonlocal current
            if stage != current or not done:  # Steps done earlier would pass for speed.
                bar.reset(task, total=total, completed=done)
            current = stage
            is_first = not done and stage == "Replicates"
            text = "Starting (the first run ever compiles the fitter)" if is_first else stage
            bar.update(task, completed=done, total=total, description=text)

        yield update
