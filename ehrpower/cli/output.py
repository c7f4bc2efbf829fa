"""Prints a command's tables on the terminal, or its data as JSON or CSV."""

import json
import sys

from rich import box
from rich.console import Console
from rich.table import Table as Grid

from ehrpower.cli.messages import plain, warn
from ehrpower.report.tables import Facts, Table
from ehrpower.report.terminal import Answer, Printout

# Files and pipes have no width to fold lines at.
UNLIMITED = 10_000
GAP = 2
Column = tuple[str, ...]


def print_out(printout: Printout, output: str) -> None:
    """Standard output holds only the chosen format, so with JSON or CSV the words go to error."""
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
    warn(printout.warnings)


def _print_facts(console: Console, facts: Facts) -> None:
    grid = Grid.grid(padding=(0, GAP))
    grid.add_column(no_wrap=True)
    grid.add_column(overflow="fold")
    for heading, text in facts.pairs:
        grid.add_row(plain(heading, "bold"), plain(text))
    _print_grid(console, grid)


def _print_table(console: Console, table: Table) -> None:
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
