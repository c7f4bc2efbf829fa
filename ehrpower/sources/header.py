"""Finds the header among the first rows of a file or a sheet."""

import re
from collections.abc import Sequence

from ehrpower.errors import EhrpowerError

Line = tuple[int, list[str]]
"""A row's number in the file, and its cells."""

_MONTH = "(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_VALUE = re.compile(
    rf"(?:[-+−]?[.,]?\d|\d\d?[- ]?{_MONTH}[- ]?\d\d|{_MONTH} \d\d?,? \d{{4}})"  # noqa: RUF001
    r"[-+\d.,/:eET\s]*(?i:[ap]m|z|utc)?|NULL"
)
_MISSING = re.compile(r"(?i)n/?a|null|nan|\.")
_YEAR = re.compile(r"(19|20)\d\d")


def filled(cells: Sequence[str]) -> list[str]:
    return [text for cell in cells if (text := cell.strip(" \t\n\xa0\0\x1a\ufeff"))]


def find_header(lines: Sequence[Line], source: object) -> Line:
    """`lines` has no blank ones. Taking a record for the header would lose it, and print its values
    as names, so doubt is an error."""
    sizes = [len(filled(cells)) for _, cells in lines]
    half = max(sizes) / 2
    could_be = (n for n, size in enumerate(sizes) if size > half and _could_name(lines[n:]))
    at = next(could_be, None)
    while at is not None and _heads_groups(lines[at:]):
        at += 1
    if at is None or any(size >= min(sizes[at], max(half, 3)) for size in sizes[:at]):
        raise EhrpowerError(
            f"Cannot tell which line of {source} has the column names. If there is none, add one. "
            "If there is, pass --skip-lines with the lines above it, as in --skip-lines 1-3."
        )
    if _holds_units(lines[at + 1 :]):
        number = lines[at + 1][0]
        raise EhrpowerError(
            f"Line {number} of {source} has words where the lines below have numbers, so it is not "
            f"a record. If it holds units, pass --skip-lines {number}. If it has the column names, "
            "skip the lines above it."
        )
    return lines[at]


def _could_name(lines: Sequence[Line]) -> bool:
    """Whether the first line has no numbers, but for years that head columns of other things."""
    names, below = lines[0][1], [cells for _, cells in lines[1:]]
    values = [text for text in filled(names) if _VALUE.fullmatch(text)]
    if not values:
        return True
    recurs = any(a == b != "" for cells in below for a, b in zip(names, cells, strict=False))
    return all(map(_YEAR.fullmatch, values)) and len(values) < len(filled(names)) and not recurs


def _is_words(cells: Sequence[str]) -> bool:
    return not any(_VALUE.fullmatch(text) or _MISSING.fullmatch(text) for text in filled(cells))


def _heads_groups(lines: Sequence[Line]) -> bool:
    """Whether the first line only stands over the second, which names more columns."""
    if len(lines) < 3:
        return False
    first, second, *rest = (cells for _, cells in lines)
    is_fuller = len(filled(second)) > len(filled(first))
    return is_fuller and _is_words(second) and not any(map(_is_words, rest[:3]))


def _holds_units(lines: Sequence[Line]) -> bool:
    if len(lines) < 3 or not _is_words(lines[0][1]):
        return False
    words = []
    for number, cell in enumerate(lines[0][1]):
        below = filled([cells[number] for _, cells in lines[1:21] if number < len(cells)])
        below = [text for text in below if not _MISSING.fullmatch(text)]
        if len(below) > 1 and all(map(_VALUE.fullmatch, below)):
            words += filled([cell])
    return len(words) > 1 or any(word[0] in "([" for word in words)
