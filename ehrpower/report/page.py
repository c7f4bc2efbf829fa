"""Fills the HTML templates. Everything is escaped, but for the SVG that Matplotlib wrote."""

import re
from collections.abc import Sequence
from itertools import count
from urllib.parse import quote

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from ehrpower.report.blocks import IN_DOUBT, Chapter
from ehrpower.report.panels import Chart
from ehrpower.report.tables import Table
from ehrpower.version import __version__

# It is how an earlier report is known.
GENERATOR = '<meta name="generator" content="ehrpower'
_TEMPLATES = Environment(
    loader=PackageLoader("ehrpower.report"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters["kind"] = lambda block: type(block).__name__.lower()
_TEMPLATES.filters["following"] = next
_TEMPLATES.globals["in_doubt"] = IN_DOUBT


def cell_parts(cell: str) -> list[str]:
    """A table's number, and what may go on a line below it."""
    return re.split(r" (?=\([-+\d])|\n", cell)


_TEMPLATES.filters["parts"] = cell_parts


def report_html(chapters: Sequence[Chapter]) -> str:
    from ehrpower.report.figures import Pictures

    panels = count(1)

    def drawn(chart: Chart) -> tuple[list[Markup], dict[str, str]]:
        """Its panels, which a phone stacks, and a URL that holds the whole of it in each format."""
        whole, shown = Pictures(chart.panels), []
        for panel in chart.panels:
            own = Pictures([panel]) if chart.panels[1:] else whole
            opening = Markup('<svg role="img" aria-label="{}" ').format(panel.description)
            shown.append(opening + Markup(own.inline_svg(f"panel{next(panels)}")))
        # Base64 would be shorter, but spells names by chance, to alarm whoever searches the file.
        return shown, {
            "svg": f"data:image/svg+xml,{quote(whole.file('svg'))}",
            "png": f"data:image/png,%{whole.small_png().hex('%')}",
        }

    numbers = {"table": count(1), "figure": count(1)}
    return _rendered(
        "report.html", chapters=chapters, drawn=drawn, numbers=numbers, version=__version__
    )


def notebook_html(tables: Sequence[Table], lines: Sequence[str]) -> str:
    return _rendered("notebook.html", tables=tables, lines=lines)


def _rendered(template: str, **values: object) -> str:
    text = _TEMPLATES.get_template(template).render(values)
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", " ", text)  # HTML allows no control codes.
