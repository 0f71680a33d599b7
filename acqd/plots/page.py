"""Pages of one size and style, and the files that they go into."""

import io
import math
import textwrap
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import font_manager, style
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure, SubFigure

from acqd.analysis.descriptions import printable
from acqd.errors import InputError
from acqd.formats.atomic import replacing

WIDTH_IN, HEIGHT_IN = 6.9, 8.8
"""Fits inside the margins of both A4 and Letter."""
SUFFIXES = (".png", ".svg", ".pdf")
MOST_ON_A_SHEET = 60
_MOST_PIXELS = 100e6

# Okabe and Ito's colours, which colour-blind readers can tell apart.
RED, BLUE, GREEN = "#d55e00", "#0072b2", "#009e73"
AMBER, PURPLE, SKY = "#e69f00", "#cc79a7", "#56b4e9"
INK, GREY, PALE = "#1a1a1a", "#6b6b6b", "#ececec"

_OTHER_SCRIPTS = ("Noto Sans CJK JP", "Noto Sans CJK SC", "WenQuanYi Zen Hei", "Noto Sans")
_STYLE: dict[str, Any] = {
    "font.size": 8.5,
    "text.parse_math": False,  # a $ in a site's name is a dollar
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.linewidth": 0.7,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#dddddd",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
    "lines.markeredgewidth": 0.8,
    "legend.fontsize": 8,
    "legend.borderaxespad": 0,
    "legend.handlelength": 1.4,
    "legend.frameon": False,
    "legend.handletextpad": 0.4,
    "legend.columnspacing": 1.2,
    "svg.fonttype": "none",
    "pdf.fonttype": 42,
}


@dataclass(frozen=True)
class Page:
    subject: str
    """Such as a site's name."""
    title: str
    draw: Callable[[SubFigure], None]


def place(
    figure: SubFigure, left: float, top: float, width: float, height: float, **kw: Any
) -> Any:
    """Axes, by inches from the page's top left corner."""
    bottom = HEIGHT_IN - top - height
    box = left / WIDTH_IN, bottom / HEIGHT_IN, width / WIDTH_IN, height / HEIGHT_IN
    return figure.add_axes(box, **kw)


def stack(
    figure: SubFigure,
    shares: Sequence[float],
    top: float = 0.9,
    bottom: float = 7.75,
    right: float = 6.65,
    gap: float = 0.3,
) -> list[Axes]:
    """Axes one above another, with heights in these proportions."""
    heights = np.array(shares) / sum(shares) * (bottom - top - gap * (len(shares) - 1))
    tops = top + np.cumsum(heights + gap) - heights - gap
    return [place(figure, 0.85, y, right - 0.85, h) for y, h in zip(tops, heights, strict=True)]


def caption(figure: SubFigure, text: str, warning: bool = False) -> None:
    """At the foot of the page."""
    box = {"boxstyle": "round,pad=0.6", "fc": "#fff6e0", "ec": AMBER} if warning else None
    figure.text(
        0.05,
        0.022 if warning else 0.012,
        textwrap.fill(printable(text), 96 if warning else 112),
        color=INK if warning else GREY,
        size=8.5 if warning else 7.5,
        va="bottom",
        bbox=box,
    )


def short(name: str, most: int) -> str:
    """Cut in the middle, since names in a survey differ at their ends."""
    name = printable(name)
    return name if len(name) <= most else f"{name[: most // 2]}…{name[1 - most // 2 :]}"


@cache
def _fonts() -> list[str]:
    installed = set(font_manager.get_font_names())
    return ["DejaVu Sans", *(name for name in _OTHER_SCRIPTS if name in installed), "sans-serif"]


@contextmanager
def _styled() -> Iterator[None]:
    ours = _STYLE | {"font.family": _fonts()}
    with style.context(["default", ours]), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        yield


def sheet(pages: Sequence[Page]) -> Figure:
    """The pages side by side, up to three to a row."""
    across = 2 if len(pages) == 4 else min(len(pages), 3)
    down = math.ceil(len(pages) / across)
    with _styled():
        figure = Figure((WIDTH_IN * across, HEIGHT_IN * down))
        grid = figure.add_gridspec(down, across)
        for k, page in enumerate(pages):
            part = figure.add_subfigure(grid[k])
            part.text(0.04, 0.975, short(page.subject, 32), size=12, weight="bold", va="top")
            part.text(0.965, 0.975, page.title, size=11, color=GREY, ha="right", va="top")
            page.draw(part)
    return figure


def svg(page: Page) -> bytes:
    with _styled():
        sheet([page]).savefig(picture := io.BytesIO(), format="svg")
    return picture.getvalue()


def check_target(path: Path, suffixes: Sequence[str] = SUFFIXES) -> None:
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: this file must end in one of {', '.join(suffixes)}")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}; make it first")


def save(pages: Sequence[Page], path: Path, dpi: float = 150) -> None:
    """A PDF takes the pages one by one; PNG and SVG hold them all on one sheet."""
    check_target(path)
    suffix = path.suffix.lower()
    if suffix != ".pdf" and len(pages) > MOST_ON_A_SHEET:
        raise InputError(f"{path}: {len(pages)} plots are too many for one picture; write a .pdf")
    if suffix == ".png" and len(pages) * WIDTH_IN * HEIGHT_IN * dpi**2 > _MOST_PIXELS:
        raise InputError(f"{path}: the picture would be too large; lower --dpi, or write a .pdf")
    with replacing(path) as draft, _styled():
        if suffix == ".pdf":
            with PdfPages(draft) as document:
                for page in pages:
                    document.savefig(sheet([page]))
        else:
            sheet(pages).savefig(draft, dpi=dpi)
