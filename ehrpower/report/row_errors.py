"""Words a row's error for a table that leaves the runner's machine, and for the runner's log."""

import re
from collections.abc import Iterable

import duckdb

from ehrpower.database.gateway import safe_reason
from ehrpower.errors import EhrpowerError
from ehrpower.finding import Finding
from ehrpower.report.findings import kind_for
from ehrpower.results.records import codes_of, open_doubts
from ehrpower.study.rows import storable

MAX_ERROR = 1000
IN_THE_LOG = "The rest is only in the runner's log, as it may quote the records."

_PLACE = re.compile(
    r"""(?<![\w*])[\w+]+://[^\s'"]+"""
    r"""|(?<![\w.)])(?:~|\.{0,2}|[A-Za-z]:)[/\\][\w.][^\s'"]*"""
    r"""|(?<!\w)(?!FILE\.py)[\w./\\*-]+\.(?:py|csv|tsv|duckdb|toml|parquet|json)\b"""
)
_PARTS = re.compile(
    r"""(?P<quoted>(?<![\w'"])(?:'(?:[^'\\]|\\.|'')*'|"(?:[^"\\]|\\.)*")(?!\w))"""
    r"""|(?P<names>\b(?:columns|tables|outcomes|conditions|choices|keys) are:)"""
    r"""|(?P<doubtful>\bare:|\bfirst error was:|(?<!\w)['"])"""
    r"""|(?P<flag>--[a-z-]+ [\d.,]*\d)"""
    r"""|(?P<number>(?<![\w.])\d+(?:[,.:-]\d+)*(?:e[+-]?\d+)?)"""
)
# Words of the cures, which are no record's.
_OURS = "single quotes try_cast as double integer is not null and or 0 1"


def logged_error(error: BaseException) -> list[str]:
    """What another library said is left out, since it can quote a record."""
    if isinstance(error, EhrpowerError):
        return error.problems
    if isinstance(error, MemoryError | duckdb.OutOfMemoryException):
        return ["Out of memory. Use fewer clusters or periods, or ask for a lower --jobs."]
    if isinstance(error, duckdb.Error):
        return [f"DuckDB could not run it: {safe_reason(error)}"]
    return [f"It stopped on {type(error).__name__}. To see where, run its study by itself."]


def stored_error(problems: list[str], places: Iterable[str], known: Iterable[str] | None) -> str:
    """Without `places` or any other path or address.

    `known` is None if no record had been read. Otherwise it is the text that the row's author may
    see: any other quotation or list ends the message, and any other number is hidden.
    """
    words = None if known is None else _words(" ".join([_OURS, *known]))
    shown = []
    for problem in problems:
        for place in sorted(places, key=len, reverse=True):
            problem = problem.replace(place, "[path]")
        problem = _PLACE.sub("[path]", problem)
        shown.append(problem if words is None else _without_records(problem, words | {"path"}))
    return _fitted(shown)


def strict_error(findings: Iterable[Finding]) -> str:
    """With no run there is no list of clusters to withhold, so it gives only our own words."""
    doubts = open_doubts(findings)
    first = (
        f"The row is strict, and is in doubt: {codes_of(doubts)}. If it is as you meant, list "
        "those codes in the column acknowledge."
    )
    kinds = {own.code: kind_for(own.code) for own in doubts}
    return _fitted([first, *(f"{own.title} [{code}]. {own.remedy}" for code, own in kinds.items())])


def _fitted(sentences: Iterable[str]) -> str:
    text = storable(" ".join(" ".join(dict.fromkeys(sentences)).split()))
    return text if len(text) <= MAX_ERROR else f"{text[: MAX_ERROR - 3]}..."


def _without_records(problem: str, known: set[str]) -> str:
    shown, end = "", 0
    for part in _PARTS.finditer(problem):
        shown, end, text = shown + problem[end : part.start()], part.end(), part[0]
        if part["doubtful"] or (part["quoted"] and not _words(text) <= known):
            whole, stop, begun = shown.rpartition(". ")
            return f"{whole}. {IN_THE_LOG}" if stop else f"{begun.rstrip()} ... {IN_THE_LOG}"
        shown += "[n]" if part["number"] and text.replace(",", "") not in known else text
    return shown + problem[end:]


def _words(text: str) -> set[str]:
    return set(re.findall(r"\w+(?:\.\d+)?", text.casefold()))
