"""Drawing with matplotlib, quickly, into SVG that can stand inside a page.

A chart holds only lines and numbers. Names, legends and axis titles are HTML around it, where
they are escaped, wrap on a phone and use the reader's fonts for any script.
"""

import io
import math
import re
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal

import matplotlib.style
import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon
from matplotlib.ticker import FixedFormatter, FixedLocator
from numpy.typing import ArrayLike

from pipelines.report.sentences import number
from sequential_core.binomial import Floats

Shape = Literal["wide", "square"]

_POINTS = {"wide": (420, 220), "square": (320, 260)}
_LEFT, _BOTTOM, _RIGHT, _TOP = 46, 24, 20, 10
_INK, _RED, _GREY, _TEAL, _OCHRE = "#1d3f66", "#b3261e", "#5d6672", "#17705f", "#9a5b00"

# Every pen differs from the others on its chart by more than colour.
PENS: dict[str, dict[str, Any]] = {
    "cases": {"color": _INK, "linewidth": 2.2},
    "later": {"color": "#8296ad", "linewidth": 1.1},
    "limit": {"color": _RED, "linewidth": 1.6, "linestyle": (0, (5, 2.5))},
    "expected": {"color": _GREY, "linewidth": 1.6, "linestyle": (0, (1, 2))},
    "exact": {"color": _INK, "linewidth": 2},
    "paper": {"color": _OCHRE, "linewidth": 2, "linestyle": (0, (4, 2))},
    "early": {"color": _TEAL, "linewidth": 2, "linestyle": (0, (6, 1.5, 1, 1.5))},
    "limits": {"color": _RED, "linewidth": 2.6, "linestyle": (0, (1, 1))},
    "guide": {"color": _GREY, "linewidth": 0.8},
    "crossing": {"color": _RED, "marker": "^", "markersize": 12, "markeredgecolor": "white"},
    "point": {"color": _INK, "marker": "o", "markersize": 8, "markeredgecolor": "white"},
}
FILLS: dict[str, dict[str, Any]] = {
    "region": {"facecolor": "#1d3f661a", "edgecolor": _INK, "linewidth": 1.6},
    "acceptable": {"facecolor": "#17705f38", "edgecolor": _TEAL, "linewidth": 0.7},
    "rise": {"facecolor": "#b3261e24", "edgecolor": _RED, "linewidth": 0.5},
    "open": {"facecolor": "#5d667220", "edgecolor": "none", "linewidth": 0},
}
_MARKERS = {"^": "M13 0l6 12h-12z", "o": "M9 6a4 4 0 1 0 8 0a4 4 0 1 0-8 0"}
_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "pairwatch",
    "font.size": 12,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#9aa3ad",
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.axisbelow": True,
    "axes.titley": 1.0,
    "grid.color": "#e6e9ed",
    "xtick.color": "#9aa3ad",
    "xtick.labelcolor": _GREY,
    "ytick.labelcolor": _GREY,
    "ytick.left": False,
}
_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))
_NOISE = re.compile(
    r'<style.*?</style>|(?<=<g) id="[^"]*"|font(?:-size|-family)?: [^;"]*;? ?|(?<=\.\d)\d{3,}'
)
_REFERENCE = re.compile(r'( id="|url\(#|href="#)')
# matplotlib's settings and our reused figures are shared by all threads.
_LOCK = threading.Lock()


@dataclass(frozen=True)
class Scale:
    """An axis: its range, and the few places on it that are labelled."""

    low: float
    high: float
    ticks: Sequence[float]
    labels: Sequence[str]
    unit: str = ""


@dataclass(frozen=True)
class Chart:
    """A drawing, and the words that the page sets around it."""

    drawing: Markup
    shape: Shape
    description: str
    up: str
    along: str
    legend: Sequence[tuple[Markup, str]]
    """A sample of each pen or fill, and what it stands for."""


def _round_steps(low: float, high: float, least: float = 0) -> list[float]:
    rough = max((high - low) / 5, least)
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough * 0.999)
    return [step * i for i in range(math.ceil(low / step), math.floor(high / step + 1e-9) + 1)]


def count_scale(high: float) -> Scale:
    """Whole numbers from zero; large ones are given in thousands or millions."""
    high = max(high, 1)
    ticks = _round_steps(0, high, least=1)
    size, unit = (1e6, ", in millions") if high >= 2e6 else (1e3, ", in thousands")
    if high < 1e5:
        size, unit = 1, ""
    return Scale(0, high, ticks, [number(tick / size, 6) for tick in ticks], unit)


def whole_scale(low: float, high: float) -> Scale:
    ticks = _round_steps(low, high, least=1)
    return Scale(low, high, ticks, [number(tick, 6) for tick in ticks])


def percent_scale(low: float, high: float) -> Scale:
    ticks = _round_steps(low, high)
    return Scale(low, high, ticks, [f"{number(tick * 100, 6)}%" for tick in ticks])


def rate_scale(low: float, high: float) -> Scale:
    """Rates, as percentages or, where those would be mostly zeros, per million."""
    if high >= 1e-3:
        return percent_scale(low, high)
    ticks = _round_steps(low, high)
    return Scale(low, high, ticks, [number(tick * 1e6, 6) for tick in ticks], ", per million")


@cache
def _axes(shape: Shape) -> Axes:
    """One figure of each shape serves every chart: making axes costs more than drawing on them."""
    width, height = _POINTS[shape]
    figure = Figure(figsize=(width / 72, height / 72), dpi=72, frameon=False)
    FigureCanvasSVG(figure)
    across, up = width - _LEFT - _RIGHT, height - _BOTTOM - _TOP
    axes = figure.add_axes((_LEFT / width, _BOTTOM / height, across / width, up / height))
    axes.patch.set_visible(False)
    # Left to place its (empty) axis titles, matplotlib measures every tick label twice more.
    axes.xaxis.set_label_coords(0, 0)
    axes.yaxis.set_label_coords(0, 0)
    return axes


@cache
def _sample(name: str) -> Markup:
    style = PENS.get(name) or FILLS[name]
    if name in FILLS:
        shape = (
            f'<path d="M3 1h20v10h-20z" fill="{style["facecolor"]}" stroke="{style["edgecolor"]}"/>'
        )
    elif "marker" in style:
        shape = f'<path d="{_MARKERS[style["marker"]]}" fill="{style["color"]}"/>'
    else:
        width = style["linewidth"]
        dashes = " ".join(f"{dash * width:g}" for dash in style.get("linestyle", (0, ()))[1])
        shape = (
            f'<path d="M0 6h26" stroke="{style["color"]}" stroke-width="{width}" '
            f'stroke-dasharray="{dashes or "none"}"/>'
        )
    return Markup(f'<svg viewBox="0 0 26 12" aria-hidden="true">{shape}</svg>')


class Sheet:
    """One chart in the making."""

    def __init__(self, key: str, shape: Shape, along: Scale, up: Scale) -> None:
        self._key, self._shape, self._along, self._up = key, shape, along, up
        self._legend: list[tuple[Markup, str]] = []
        self._axes = axes = _axes(shape)
        for artist in (*axes.lines, *axes.patches):
            artist.remove()
        for axis, scale in ((axes.xaxis, along), (axes.yaxis, up)):
            axis.set_major_locator(FixedLocator(scale.ticks))
            axis.set_major_formatter(FixedFormatter(scale.labels))
        axes.set_xlim(along.low, along.high)
        axes.set_ylim(up.low, up.high)

    def line(
        self, pen: str, x: ArrayLike, y: ArrayLike, means: str = "", *, steps: bool = False
    ) -> None:
        line = Line2D(np.asarray(x, float), np.asarray(y, float), **PENS[pen])
        line.set_drawstyle("steps-post" if steps else "default")
        self._axes.add_artist(line)
        # A count of zero runs along the axis, where clipping would hide half of its line.
        line.set_clip_on(False)
        if "marker" in PENS[pen]:
            line.set(linestyle="none", zorder=3)
        self._explain(pen, means)

    def mark(self, pen: str, x: float, y: float, means: str = "") -> None:
        self.line(pen, [x], [y], means)

    def area(self, fill: str, x: ArrayLike, y: ArrayLike, means: str = "") -> None:
        self._axes.add_artist(Polygon(np.column_stack([x, y]), **FILLS[fill]))
        self._explain(fill, means)

    def contour(
        self, pen: str, grid: tuple[Floats, Floats], heights: Floats, level: float, means: str
    ) -> None:
        found = self._axes.contour(*grid, heights, [level])
        for piece in found.allsegs[0]:
            self.line(pen, piece[:, 0], piece[:, 1])
        found.remove()
        self._explain(pen, means)

    def finish(self, description: str, *, up: str, along: str) -> Chart:
        """The chart, with a description for those who cannot see it."""
        file = io.StringIO()
        # Straight to the backend: savefig adds work that these charts have no use for.
        canvas: Any = self._axes.figure.canvas
        canvas.print_svg(file, metadata=_NO_METADATA)
        svg = file.getvalue()
        body = svg[svg.index(">", svg.index("<svg")) + 1 : svg.rindex("</svg>")]
        body = _REFERENCE.sub(rf"\1{self._key}", _NOISE.sub("", " ".join(body.split())))
        width, height = _POINTS[self._shape]
        drawing = Markup('<svg viewBox="0 0 {} {}" role="img" aria-label="{}">{}</svg>').format(
            width, height, description, Markup(body)
        )
        up, along = up + self._up.unit, along + self._along.unit
        return Chart(drawing, self._shape, description, up, along, self._legend)

    def _explain(self, pen: str, means: str) -> None:
        if means:
            self._legend.append((_sample(pen), means))


class Easel:
    """Hands out the sheets of one page, so that no two charts share an element id."""

    def __init__(self) -> None:
        self._used = 0

    def sheet(self, shape: Shape, along: Scale, up: Scale) -> Sheet:
        self._used += 1
        return Sheet(f"c{self._used}", shape, along, up)


@contextmanager
def drawing() -> Iterator[Easel]:
    """Draw in our own style, whatever the user's matplotlibrc says, and leave theirs as it was."""
    with _LOCK, matplotlib.style.context(["default", _STYLE]):
        yield Easel()


def load_fonts() -> None:
    """Draw an empty chart of each shape, which loads all that a real one needs."""
    with drawing() as easel:
        for shape in ("wide", "square"):
            easel.sheet(shape, count_scale(5), rate_scale(0, 1)).finish("", up="", along="")
