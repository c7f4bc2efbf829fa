"""Prints a command's tables or data, and on standard error its progress, warnings and errors."""

import json
import logging
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer
from rich import box
from rich.console import Console
from rich.table import Table as Grid
from rich.text import Text

if TYPE_CHECKING:
    from ehrpower.report.tables import Facts, Table
    from ehrpower.report.terminal import Printout

# Files and pipes have no width to fold lines at.
UNLIMITED = 10_000
GAP = 2
Column = tuple[str, ...]
_STYLES = {"Error": "bold red", "Warning": "bold yellow", "Note": "bold"}
# While a progress bar shows, only its own console can print above it.
_bar_consoles: list[Console] = []


class Format(StrEnum):
    table = "table"
    json = "json"
    csv = "csv"


OutputFormat = Annotated[Format, typer.Option("--format", help="How to print the results.")]


def plain(text: str, style: str = "") -> Text:
    """Users' words as they are: no markup, and no control codes for the terminal."""
    visible = re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", text)
    encoding = sys.stdout.encoding or "utf-8"
    return Text(visible.encode(encoding, "backslashreplace").decode(encoding), style)


def say(message: str, kind: str | None = None, out: bool = False) -> None:
    """Lines are left unbroken, so that a suggested flag can be copied whole."""
    prefix = Text(f"{kind}: ", _STYLES[kind]) if kind else ""
    console = _bar_consoles[-1] if _bar_consoles and not out else Console(stderr=not out)
    console.print(Text.assemble(prefix, plain(message)), soft_wrap=True)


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
    from rich import progress as bars

    console = Console(stderr=True)
    if not (console.is_terminal and sys.stderr.isatty()):  # FORCE_COLOR can fool the first.
        yield lambda stage, done, total: None
        return
    label, left = bars.TextColumn("{task.description}"), bars.TimeRemainingColumn()
    columns = label, bars.BarColumn(), bars.MofNCompleteColumn(), left, bars.TextColumn("left")
    with bars.Progress(*columns, console=console, transient=True, speed_estimate_period=600) as bar:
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

        _bar_consoles.append(console)
        try:
            yield update
        finally:
            _bar_consoles.pop()


def print_out(printout: "Printout", output: str) -> None:
    """Standard output holds only the chosen format, so with JSON or CSV the words go to error."""
    from ehrpower.report.closing import Closed
    from ehrpower.report.findings import prefix_of
    from ehrpower.report.tables import Facts, Table
    from ehrpower.report.terminal import Answer

    console = Console(stderr=output != "table")
    if not console.is_terminal:
        console.width = UNLIMITED
    if output == "json":
        print(json.dumps(printout.json, indent=2))
    elif output == "csv":
        sys.stdout.buffer.write(printout.csv.encode())
    for number, block in enumerate(printout.blocks):
        if number:
            console.print()
        if isinstance(block, Table):
            _print_table(console, block)
        elif isinstance(block, Facts):
            _print_facts(console, block)
        else:
            console.print(plain(block, "bold" * isinstance(block, Answer)), soft_wrap=True)
    sys.stdout.flush()
    findings, last = (
        (printout.findings, printout.last) if isinstance(printout, Closed) else ((), ())
    )
    for warning in printout.warnings:
        say(warning, prefix_of(warning, findings))
    if last:
        console.print()
        console.print(plain("\n".join(last), _STYLES["Warning"]), soft_wrap=True)
        sys.stdout.flush()


def _print_facts(console: Console, facts: "Facts") -> None:
    grid = Grid.grid(padding=(0, GAP))
    grid.add_column(no_wrap=True)
    grid.add_column(overflow="fold")
    for heading, text in facts.pairs:
        grid.add_row(plain(heading, "bold"), plain(text))
    _print_grid(console, grid)


def _print_table(console: Console, table: "Table") -> None:
    if table.title:
        console.print(plain(table.title, "bold"))
    columns = list(zip(table.headings, *table.rows, strict=True))
    keys, rest = columns[: table.keys], columns[table.keys :]
    while rest:  # What does not fit goes below, rather than a number being broken.
        count = len(rest)
        while count > 1 and _room(console, keys + rest[:count]) < 0:
            count -= 1
        _print_grid(console, _fitted(console, keys + rest[:count]))
        if rest := rest[count:]:
            console.print()
    if table.note:
        console.print(plain(table.note))


def _print_grid(console: Console, grid: Grid) -> None:
    with console.capture() as capture:
        console.print(grid)
    console.file.writelines(f"{line.rstrip()}\n" for line in capture.get().splitlines())


def _fitted(console: Console, columns: list[Column]) -> Grid:
    """The columns that need the least room to have unbroken lines get it."""
    table = Grid(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    room = _room(console, columns)
    for own in columns:
        table.add_column(plain(own[0]), justify="right", overflow="fold")
    for row in zip(*(own[1:] for own in columns), strict=True):
        table.add_row(*map(plain, row))
    needs = [(_width(own, "\n") - _width(own, None), at) for at, own in enumerate(columns)]
    for need, at in sorted(needs) if room >= 0 else ():
        given = need if need <= room else 0
        table.columns[at].width, room = _width(columns[at], None) + given, room - given
    return table


def _room(console: Console, columns: list[Column]) -> int:
    """What is left of a line when every column is as narrow as its words allow."""
    return console.width + GAP - sum(_width(own, None) + GAP for own in columns)


def _width(column: Column, breaks: str | None) -> int:
    """If lines break at `breaks`, or with None at every space."""
    return max((plain(own).cell_len for cell in column for own in cell.split(breaks)), default=1)
