"""Writes the report, and its figures and table as files of their own."""

import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from ehrpower.errors import EhrpowerError, counted
from ehrpower.report.blocks import Chapter
from ehrpower.report.contents import chapters, unheeded_target
from ehrpower.report.figures import Pictures, lacks_letters
from ehrpower.report.findings import doubt_lines, findings_in
from ehrpower.report.labels import label_warnings
from ehrpower.report.page import GENERATOR, report_html
from ehrpower.report.side_by_side import power_rows, with_curves
from ehrpower.report.tables import Table
from ehrpower.results.files import csv_text, require_folder, require_replaceable, whole_or_nothing
from ehrpower.results.records import StoredRun

FORMATS = ("svg", "png", "pdf")


def write_report(
    runs: Sequence[StoredRun],
    path: Path,
    target: float | None,
    folder: Path | None,
    arrange: Callable[[Sequence[StoredRun], float | None], Sequence[Chapter]] = chapters,
) -> tuple[str, list[str]]:
    """Returns the answer with what was written, and the warnings."""
    written, warnings = write_chapters(arrange(runs, target), path, folder)
    return written, [*warnings, *unheeded_target(runs, target), *label_warnings(runs)]


def write_chapters(
    made: Sequence[Chapter], path: Path, folder: Path | None
) -> tuple[str, list[str]]:
    """Likewise. The first chapter gives the title and the answer, and has all the runs."""
    _check(path, folder)
    contents = {path: _content(made, path)}
    warnings = [
        *doubt_lines(findings_in(made[0].runs), "The report says that its answer is"),
        *made[0].cautions,
    ]
    if folder:
        contents |= {folder / name: content for own in made for name, content in _extras(own)}
        folder.mkdir(parents=True, exist_ok=True)
    if lacks_letters([own for each in made for chart in each.charts for own in chart.panels]):
        warnings.append(
            "No font here has all the letters of the names, so figures show boxes in PNG, PDF and "
            "Word files. Use the SVG ones, or install Noto Sans CJK."
        )
    for own, content in contents.items():
        with whole_or_nothing(own) as partial:
            partial.write_bytes(content)
    extras = f", and {counted(len(contents) - 1, 'file')} in {folder}" if folder else ""
    names = ", ".join(run.name for run in made[0].runs)
    return f"{made[0].answer[0]}\nWrote {path}, of {names}{extras}.", warnings


def markdown(table: Table) -> str:
    rule = [":--" if number < table.keys else "--:" for number in range(len(table.headings))]
    heading, *rows = ([*map(_inert, row)] for row in (table.headings, *table.rows))
    lines = (f"| {' | '.join(row)} |\n" for row in (heading, rule, *rows))
    note = f"\n{_inert(table.note)}\n" if table.note else ""
    return f"**{_inert(table.title)}**\n\n{''.join(lines)}{note}"


def _extras(chapter: Chapter) -> Iterator[tuple[str, bytes]]:
    """Files are named for their runs, so that several reports can share a folder."""
    for chart in chapter.charts:
        pictures = Pictures(chart.panels)
        for kind in FORMATS:
            yield f"{chapter.name}-{chart.name}.{kind}", pictures.file(kind)
    if tables := chapter.main_tables:
        yield f"{chapter.name}-table.md", "\n".join(map(markdown, tables)).encode()
    if chapter.rows is not None:
        yield f"{chapter.name}-table.csv", csv_text(chapter.rows).encode()
    elif curves := with_curves(chapter.runs):
        yield f"{chapter.name}-table.csv", csv_text(power_rows(curves)).encode()
    elif len(chapter.runs) == 1:
        yield f"{chapter.name}-table.csv", csv_text(chapter.runs[0].points).encode()


def _check(path: Path, folder: Path | None) -> None:
    if path.suffix.lower() not in (".html", ".htm", ".docx"):
        raise EhrpowerError(
            f"--output must end in .html or .docx, which {path} does not. For a PDF, print the "
            "report. For the figures and the table as files, pass --figures DIR."
        )
    if path.parent != folder:
        require_folder(path)
    if _is_word(path):
        require_replaceable(path, "report, or has been edited since", _is_unedited)
    else:
        require_replaceable(path, "report", _is_report)
    if folder and (folder == path or (folder.exists() and not folder.is_dir())):
        raise EhrpowerError(f"--figures takes a folder, and {folder} is a file. Name another.")


def _is_word(path: Path) -> bool:
    return path.suffix.lower() == ".docx"


def _content(made: Sequence[Chapter], path: Path) -> bytes:
    if not _is_word(path):
        return report_html(made).encode()
    from ehrpower.report.word import report_docx

    return report_docx(made)


def _is_unedited(path: Path) -> bool:
    from ehrpower.report.word import is_unedited

    return is_unedited(path)


def _is_report(path: Path) -> bool:
    with path.open("rb") as file:
        return GENERATOR.encode() in file.read(500)


def _inert(text: str) -> str:
    """An underscore within a word is no markup."""
    line = " ".join(text.replace("\n", "; ").split())
    return re.sub(r"[\\`*\[\]<>|&~$^@]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", line)
