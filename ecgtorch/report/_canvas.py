"""Figures that are measured in millimetres, need no pyplot, and take any text literally."""

import base64
import io
import re
from collections.abc import Collection
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, cast

import matplotlib.style
from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ecgtorch.report._words import printable

INK, MUTED, FAINT, RULE = "#1c2733", "#5b6875", "#98a2ad", "#e3e7eb"
# After Okabe and Ito's palette for colour-blind readers, darkened to carry white text.
BLUE, VERMILION, PURPLE, GREEN, AMBER = "#0069a8", "#c95100", "#a8508a", "#00805e", "#a87400"
RED = "#b3122b"  # for what can be life-threatening
SMALL_PT, TEXT_PT = 7.0, 8.0

_MM_PER_INCH = 25.4
_WIDE_FONTS = ("Noto Sans CJK JP", "Microsoft YaHei", "Malgun Gothic", "Hiragino Sans", "Arial Unicode MS")
_LINE_TO = re.compile(r"(?m)^L (-?\d+\.\d\d)\d* (-?\d+\.\d\d)\d* $")  # 0.01 pt is exact enough
_BROWSER_FONT = (
    "text{font-family:system-ui,-apple-system,'Segoe UI',Roboto,'Liberation Sans',sans-serif!important}"
)


class Sheet(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        self.savefig(file := io.BytesIO(), format="png")
        return file.getvalue()


def sheet(width_mm: float, height_mm: float) -> Figure:
    """An empty white figure."""
    size = (width_mm / _MM_PER_INCH, height_mm / _MM_PER_INCH)
    return Sheet(size, dpi=120, facecolor="white", layout="none")  # type: ignore[arg-type]


def size_mm(figure: Figure) -> tuple[float, float]:
    """Width and height."""
    return figure.get_figwidth() * _MM_PER_INCH, figure.get_figheight() * _MM_PER_INCH


def place(figure: Figure, left: float, top: float, width: float, height: float) -> Axes:
    """New axes, at a distance in mm from the figure's top left corner."""
    across, down = size_mm(figure)
    return figure.add_axes((left / across, 1 - (top + height) / down, width / across, height / down))


def chart(width_mm: float, height_mm: float, left: float = 15, right: float = 3) -> Axes:
    """The axes of a new figure, with room for their labels."""
    return place(sheet(width_mm, height_mm), left, 3, width_mm - left - right, height_mm - 14)


def figure_of(ax: Axes) -> Figure:
    """The whole figure, even if ``ax`` is in a subfigure."""
    return cast(Figure, ax.figure.figure)


def dress(ax: Axes, x_label: str, y_label: str) -> None:
    """The look that all charts share."""
    ax.set_facecolor("white")
    ax.grid(False)
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set(color=FAINT, linewidth=0.6)
    ax.tick_params(color=FAINT, labelcolor=MUTED, labelsize=SMALL_PT, length=2.5, width=0.6, pad=2)
    ax.set_xlabel(x_label, color=MUTED, size=TEXT_PT, labelpad=3)
    ax.set_ylabel(y_label, color=MUTED, size=TEXT_PT, labelpad=3)


def say_empty(ax: Axes, reason: str) -> Figure:
    """A sentence in place of a chart that has no data."""
    ax.set_axis_off()
    ax.text(0.5, 0.5, reason, transform=ax.transAxes, ha="center", va="center", color=MUTED, size=TEXT_PT)
    return figure_of(ax)


@cache
def _families() -> tuple[str, ...]:
    installed = {font.name for font in font_manager.fontManager.ttflist}
    return ("DejaVu Sans", *(name for name in _WIDE_FONTS if name in installed))


@cache
def _has_glyph(character: str, weight: str) -> bool:
    fonts = (font_manager.FontProperties(family=[name], weight=weight) for name in _families())
    return any(font_manager.get_font(font_manager.findfont(f)).get_char_index(ord(character)) for f in fonts)


def can_draw(text: str, weight: str = "normal") -> bool:
    """Whether the fonts at hand have every character of ``text``."""
    return all(c.isascii() or _has_glyph(c, weight) for c in text)


def literal(text: Any, most: int = 80, weight: str = "normal") -> dict[str, Any]:
    """Properties of a ``Text`` for anyone's words. A character without a glyph appears as its code."""
    shown = "".join(c if can_draw(c, weight) else ascii(c)[1:-1] for c in printable(text, most))
    return {
        "text": printable(shown, most),
        "parse_math": False,
        "usetex": False,
        "family": list(_families()),
        "weight": weight,
    }


def add_key(parent: Axes | Figure, key: Collection[tuple[str, Artist]], **where: Any) -> None:
    """A legend of names, which are taken literally, and what each stands for."""
    style: dict[str, Any] = {"fontsize": SMALL_PT, "frameon": False, "handletextpad": 0.4} | where
    legend = parent.legend([handle for _, handle in key], ["-"] * len(key), **style)
    for text, (name, _) in zip(legend.get_texts(), key, strict=True):
        text.set(**literal(name, 48), color=MUTED)


def house_style() -> AbstractContextManager[None]:
    """Keep a caller's matplotlib settings out of the files that we write."""
    return matplotlib.style.context(["default", {"svg.fonttype": "none", "svg.hashsalt": "ecgtorch"}])


def data_uri(figure: Figure) -> str:
    """The figure as the source of an ``<img>``: an SVG whose text the browser sets in the page's font."""
    blank = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    figure.savefig(file := io.StringIO(), format="svg", dpi=220, metadata=blank)
    svg = file.getvalue()
    svg = svg[svg.index("<svg") :].replace("</style>", f"{_BROWSER_FONT}</style>", 1)
    svg = _LINE_TO.sub(lambda point: f"L{point[1]} {point[2]}", svg)
    return "data:image/svg+xml;base64," + base64.b64encode(svg.encode()).decode()
