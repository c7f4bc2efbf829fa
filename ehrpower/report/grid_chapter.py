"""The report of a grid of what-ifs: all of its designs, and then one of them in full."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ehrpower.errors import EhrpowerError, counted, listed
from ehrpower.keywords import literal_words
from ehrpower.report import grid as layout
from ehrpower.report.blocks import Chapter, Section
from ehrpower.report.contents import run_chapter, title_of
from ehrpower.report.disclosure import shared
from ehrpower.report.doubts import HEADING, doubts, finding_lines, quiet_findings
from ehrpower.report.english import is_name, rule_words
from ehrpower.report.grid_charts import grid_chart
from ehrpower.report.warnings import cautions
from ehrpower.report.wording import words_of
from ehrpower.results.grids import StoredGrid, StoredPoint, checked_target
from ehrpower.results.records import StoredRun
from ehrpower.study.grid import value_text
from ehrpower.study.model import Study

_RULES = "where", "and_where"


def grid_chapters(
    grid: StoredGrid, runs: Sequence[StoredRun], target: float | None
) -> list[Chapter]:
    """`runs` are the grid's, with any new labels. A solve keeps its own target."""
    if len(runs) != len(grid.runs):
        raise EhrpowerError("A grid has a report of its own. To compare others, use its results.")
    if target is not None and not grid.is_solved:
        grid = replace(grid, target=checked_target(target))
    reports = {
        own.run.run_id: own for own in shared([own for own in runs if own.replicates] or runs)
    }
    points = [own for own in grid.points if own.run.run_id in reports]
    safe = _for_readers(points, [reports[own.run.run_id].run for own in points])
    grid = replace(grid, points=safe)

    featured = _featured(grid)
    answer = [*layout.cheapest_words(grid), *_summary(grid)]
    answer.append(f"The design of run {featured.run_id} is described in full after the comparison.")
    answer += finding_lines(grid.runs)
    table = layout.grid_table(grid)
    blocks = [grid_chart(grid), replace(table, note=f"{table.note} {_costs(grid)}".strip())]
    sections = [
        Section("grid", "The designs compared", [own for own in blocks if own]),
        Section("findings", HEADING, quiet_findings(grid.runs)),
    ]
    careful, title = layout.grid_warnings(grid, cautions), title_of(grid.runs, "designs compared")
    rows = layout.flat_frame(layout.grid_rows(grid))
    first = Chapter(
        grid.runs, "Designs compared", answer, careful, sections, title, rows, doubts(grid.runs)
    )
    return [first, run_chapter(reports[featured.run_id], grid.target)]


def _featured(grid: StoredGrid) -> StoredRun:
    """The cheapest design, or else the first that reaches the target, or else the first."""
    rows = [own for each in layout.questions(grid) for own in each]
    cheapest = (point for point, row in rows if grid.is_cheapest(point, row))
    reaching = (point for point, row in rows if row["power"] >= grid.target)
    return [*cheapest, *reaching, *grid.points][0].run


def _summary(grid: StoredGrid) -> list[str]:
    """Without costs, no design is the answer, so it says how many reach the target."""
    keys = listed(layout.key_words(grid.runs[0], key) for key in grid.keys)
    count = counted(len(grid.points), "version")
    compared = f"This report compares {count} of the trial, which differ in {keys}."
    reached = [] if grid.has_costs else layout.reaching_words(grid)
    return [*reached[:1], compared, *reached[1:]]


def _costs(grid: StoredGrid) -> str:
    prices = {own.prices for own in grid.points}
    if not grid.has_costs or len(prices) > 1:
        return ""
    cluster = words_of(grid.runs[0]).cluster
    units = f"for each {cluster}", f"for each month of a {cluster}'s time, in all periods"
    parts = zip(prices.pop(), units, strict=True)
    return f"The cost is {listed(f'{layout.cost_words(n)} {unit}' for n, unit in parts if n)}."


def _for_readers(points: Sequence[StoredPoint], runs: Sequence[StoredRun]) -> list[StoredPoint]:
    """Text is taken from the runs that passed the gate, and never from the points' settings.
    Values that it makes alike are numbered, so that they are still told apart."""
    settings: list[dict[str, Any]] = [{} for _ in points]
    for key in points[0].settings:
        shown: dict[str, Any] = {}
        for point, run in zip(points, runs, strict=True):
            shown.setdefault(repr(point.settings[key]), _value(key, point.settings, run))
        every = list(shown.values())
        for number, (given, own) in enumerate(shown.items(), 1):
            if own is None or every.count(own) > 1:
                choice = f"choice {number}"
                shown[given] = choice if own is None else f"{value_text(own)} ({choice})"
        for own, point in zip(settings, points, strict=True):
            own[key] = shown[repr(point.settings[key])]
    return list(map(StoredPoint, settings, runs, (own.prices for own in points)))


def _value(key: str, settings: dict[str, Any], run: StoredRun) -> Any:
    """None if it cannot be shown."""
    given, words = settings[key], words_of(run)
    items = given if isinstance(given, list) else [given]
    if key in _RULES:  # The whole rule, as the other key may narrow this one.
        if all(own in settings for own in _RULES):
            return None
        return rule_words(run.study.where, words.column) if run.study.where else "all"
    if given is None or items in ([], ["none"]):
        return "none" if given is not None else "default"
    if key == "drop_clusters":
        return len(items)
    choices = literal_words(Study.model_fields[key].annotation)
    if all(not isinstance(own, str) or own in choices for own in items):
        return given
    if key == "outcomes":
        return listed(words.outcome_heading(own.name) for own in run.outcomes)
    safe = getattr(run.study, key) or getattr(run.outcomes[0], key, None)
    if key == "schedule":
        return " / ".join(map(" ".join, run.study.schedule or ()))
    names = [safe] if isinstance(safe, str) else safe or ()
    if key == "analysis":
        return listed(map(words.analysis_heading, names))
    return listed(words.column(own) if is_name(own) else own for own in names) or None
