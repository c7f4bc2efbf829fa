"""Draws charts with Matplotlib, without pyplot, so that no window or global setting is involved."""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from io import BytesIO
from itertools import pairwise
from math import ceil
from textwrap import wrap
from typing import Any

from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import findfont, fontManager, get_font
from matplotlib.ticker import MaxNLocator

from ehrpower.report.charts import Panel
from ehrpower.report.phrases import share

# Okabe and Ito's colours, without the yellow. Markers and dashes tell the curves apart in grey.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "os^Dv"
DASHES = ("-", (0, (5, 1.5)), (0, (1, 1)), (0, (5, 1.5, 1, 1.5)))
INK, FAINT = "#333333", "#E4E4E4"
WIDTH, HEIGHT, LEGEND_ROW = 4.3, 3.0, 0.19  # Of a panel, in inches.
LINE = 42  # The characters that fit across one.
DPI = 300
# For the letters that Matplotlib's own font lacks.
_FALLBACKS = ("Noto Sans CJK JP", "Microsoft YaHei", "Malgun Gothic", "Arial Unicode MS")
_STYLE = {
    "text.parse_math": False,  # A $ in a name is a dollar.
    "svg.fonttype": "none",
    "svg.hashsalt": "ehrpower",
    "pdf.fonttype": 42,
    "font.size": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": INK,
    "axes.axisbelow": True,
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "legend.frameon": False,
    "legend.fontsize": 9,
}
# Without a date, the same results give the same bytes.
_UNDATED: dict[str, dict[str, Any]] = {
    "svg": dict.fromkeys(("Date", "Creator", "Format", "Type")),
    "pdf": {"CreationDate": None},
    "png": {},
}


class Drawing(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        with _styled():
            return _saved(self, "png", dpi=120)


def figure_of(panels: Sequence[Panel]) -> Drawing:
    columns = min(len(panels), 2)
    rows = ceil(len(panels) / columns)
    height = HEIGHT + LEGEND_ROW * max(_legend_shape(panel)[1] for panel in panels)
    with _styled():
        figure = Drawing((WIDTH * columns, height * rows), layout="constrained")
        for number, panel in enumerate(panels, 1):
            _draw(figure.add_subplot(rows, columns, number), panel)
    return figure


def file_content(panels: Sequence[Panel], kind: str) -> bytes:
    with _styled():
        return _saved(figure_of(panels), kind, dpi=DPI)


def inline_svg(panel: Panel, prefix: str) -> str:
    """The attributes and content of an svg element. `prefix` makes its ids unique in a page."""
    text = file_content([panel], "svg").decode()
    box = re.search(r'viewBox="[^"]*"', text)
    assert box
    content = re.sub(r"<style.*?</style>", "", text[text.index(">", box.end()) :], flags=re.S)
    ids = re.compile(r'( id="|href="#|url\(#)')
    return box[0] + re.sub(r"<[^>]*>", lambda tag: ids.sub(rf"\1{prefix}-", tag[0]), content)


def lacks_letters(panels: Sequence[Panel]) -> bool:
    """Whether a name has letters that no font here can draw."""
    known = {own for name in _fonts() for own in get_font(findfont(name)).get_charmap()}
    names = (name for own in panels for name in (own.title, *(each.name for each in own.series)))
    return any(ord(letter) not in known for name in names for letter in _printable(name))


@contextmanager
def _styled() -> Iterator[None]:
    settings = _STYLE | {"font.family": [*_fonts(), "sans-serif"]}
    with style.context(["default", settings]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def _fonts() -> list[str]:
    installed = {font.name for font in fontManager.ttflist}
    return ["DejaVu Sans", *(name for name in _FALLBACKS if name in installed)]


def _saved(figure: Figure, kind: str, dpi: int) -> bytes:
    buffer = BytesIO()
    figure.savefig(buffer, format=kind, dpi=dpi, metadata=_UNDATED[kind])
    return buffer.getvalue()


def _draw(axes: Axes, panel: Panel) -> None:
    handles, names = [], []
    for number, series in enumerate(panel.series):
        if not series.points:
            continue
        x, y, low, high = zip(*series.points, strict=True)
        colour = COLOURS[number % len(COLOURS)]
        axes.vlines(x, low, high, colour, linewidth=1.1, clip_on=False)
        for end in (low, high):
            axes.plot(x, end, "_", color=colour, markersize=6, clip_on=False)
        handles += axes.plot(
            x,
            y,
            color=colour,
            linestyle=DASHES[number % len(DASHES)] if panel.is_joined else "none",
            linewidth=1.5,
            marker=MARKERS[number % len(MARKERS)],
            markersize=4,
            clip_on=False,
            gid=f"curve{number}",
        )
        names.append(_wrapped(series.name))
    _mark_target(axes, panel)
    _label(axes, panel)
    if handles:
        axes.legend(
            handles,
            names,
            title=panel.legend_title,
            ncols=_legend_shape(panel)[0],
            loc="upper center",
            bbox_to_anchor=(0.46, 0),
            borderaxespad=4.1,
            borderpad=0,
            columnspacing=1,
            handletextpad=0.4,
        )


def _mark_target(axes: Axes, panel: Panel) -> None:
    axes.axhline(panel.target, color=INK, linewidth=0.9, dashes=(4, 3), zorder=1, gid="target")
    place = axes.get_yaxis_transform()
    axes.text(
        1.01, panel.target, f"target\n{share(panel.target)}", transform=place, va="center", size=8
    )
    value, low, high = panel.solved
    if value is not None:
        axes.axvline(value, color=COLOURS[1], linewidth=1.2, zorder=1)
        left, right = axes.get_xlim()
        ends = left if low is None else low, right if high is None else high
        axes.axvspan(*ends, color=COLOURS[1], alpha=0.15, linewidth=0, zorder=0)
        if None in (low, high):  # No limit is the edge.
            axes.set_xlim(min(left, ends[0]), max(right, ends[1]))


def _label(axes: Axes, panel: Panel) -> None:
    axes.set_title(_wrapped(panel.title), pad=9)
    axes.set(xlabel=panel.x_heading, ylabel="Power", ylim=(0, 1))
    axes.set_yticks([step / 5 for step in range(6)], [f"{20 * step}%" for step in range(6)])
    axes.grid(axis="y", color=FAINT, linewidth=0.7)
    left, right = axes.get_xlim()
    ticks = sorted({point[0] for series in panel.series for point in series.points})
    room = (right - left) * (2 + max(map(len, map(panel.x_label, ticks)), default=0)) / LINE
    if any(after - before < room for before, after in pairwise(ticks)):
        is_whole = all(float(tick).is_integer() for tick in ticks)
        even = MaxNLocator(5, steps=[1, 2, 5, 10], integer=is_whole).tick_values(left, right)
        ticks = [round(tick, 12) + 0.0 for tick in even if left <= tick <= right]
    axes.set_xticks(ticks, list(map(panel.x_label, ticks)))


def _legend_shape(panel: Panel) -> tuple[int, int]:
    """Its columns, and its lines of text."""
    names = [_wrapped(own.name) for own in panel.series if own.points] or [""]
    columns = max(1, min(len(names), (LINE + 14) // (max(map(len, names)) + 5)))
    lines = sum(name.count("\n") + 1 for name in names)
    return columns, ceil(lines / columns) + bool(panel.legend_title)


def _wrapped(name: str) -> str:
    return "\n".join(wrap(_printable(name), LINE - 6, max_lines=3, placeholder=" …"))


def _printable(name: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in name)
