"""The scales and symbols that the pages share. North is up wherever a symbol has a direction."""

from typing import Any, Literal

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis, YAxis
from matplotlib.cm import ScalarMappable
from matplotlib.collections import EllipseCollection
from matplotlib.colors import LogNorm, Normalize, to_rgba_array
from matplotlib.figure import SubFigure
from matplotlib.markers import CARETDOWN, CARETUP
from matplotlib.patches import FancyArrowPatch
from numpy.typing import ArrayLike

from acqd.analysis.induction import Arrows
from acqd.analysis.phase_tensor import PhaseTensor
from acqd.analysis.strike import Strike
from acqd.dsp.arrays import Bools, Ints, Reals
from acqd.plots.page import GREY, HEIGHT_IN, INK, RED, WIDTH_IN

PERIOD, RHO = "Period (s)", "Apparent resistivity (Ω·m)"
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def beta_colours() -> ScalarMappable:
    return ScalarMappable(Normalize(-10, 10), "RdBu_r")


def phase_colours() -> ScalarMappable:
    return ScalarMappable(Normalize(0, 90), "RdYlBu_r")


def _tick(value: float, _: object) -> str:
    if 0.99e-3 < value < 1.01e4:
        return f"{value:g}"
    digit, exponent = f"{value:.0e}".split("e")
    return f"{digit}×10".removeprefix("1×") + str(int(exponent)).translate(_RAISED)


def _log_ticks(axis: Axis, low: float, high: float) -> None:
    decades = abs(np.log10(high / low))
    steps = (1, 2, 5) if decades < (2.4 if isinstance(axis, YAxis) else 1.6) else (1,)
    narrow = not isinstance(axis, YAxis) and axis.axes.get_position().width < 0.5
    axis.set_major_locator(ticker.LogLocator(subs=steps, numticks=5 if narrow else 12))
    axis.set_minor_locator(ticker.LogLocator(subs=range(2, 10) if decades < 9 else (), numticks=12))
    axis.set_major_formatter(_tick)
    axis.set_minor_formatter(ticker.NullFormatter())


def log_axis(axes: Axes, which: Literal["x", "y"], limits: tuple[float, float], label: str) -> None:
    axes.set(**{f"{which}scale": "log", f"{which}lim": limits, f"{which}label": label})
    _log_ticks(axes.xaxis if which == "x" else axes.yaxis, *limits)


def log_limits(values: ArrayLike, decades: float = 1, margin: float = 0.15) -> tuple[float, float]:
    """Around all the values that can be drawn, and at least so many decades wide."""
    logs = np.log10(np.ravel(values))
    logs = logs[np.abs(logs) < 15]
    low, high = (logs.min(), logs.max()) if len(logs) else (1, 3)
    spare = max(margin, (decades - (high - low)) / 2)
    return float(10 ** (low - spare)), float(10 ** (high + spare))


def phase_axis(axes: Axes, phase_deg: ArrayLike, label: str = "Phase (°)") -> None:
    """The first quadrant, and more where the data leave it."""
    shown = np.append(np.nan_to_num(phase_deg, nan=45), [5, 85])
    low, high = 15 * np.floor((shown.min() - 2) / 15), 15 * np.ceil((shown.max() + 2) / 15)
    axes.set(ylim=(low, high), ylabel=label)
    axes.yaxis.set_major_locator(ticker.MultipleLocator(15 if high - low < 125 else 45))
    for edge in (0, 90):
        axes.axhline(edge, color=GREY, lw=0.6)


def share_x(rows: list[Axes], limits: tuple[float, float], label: str = PERIOD) -> None:
    """One log axis, labelled under the last row."""
    for axes in rows:
        log_axis(axes, "x", limits, label if axes is rows[-1] else "")
        axes.tick_params(labelbottom=axes is rows[-1])
        axes.grid(True)


def legend(axes: Axes, **options: Any) -> None:
    """In a line above the axes, where it can hide no data."""
    if axes.get_legend_handles_labels()[0] or "handles" in options:
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=8, **options)


def points(
    axes: Axes,
    x: Reals,
    y: Reals,
    error: Reals | None = None,
    *,
    colour: str,
    marker: str = "o",
    label: str = "",
    poor: Bools | None = None,
) -> None:
    """Poor points are hollow, and carets stand for those beyond the y limits, so set these first.

    On a log axis, `error` is that of the natural logarithm.
    """
    if not np.isfinite(y).any():
        return
    hollow = np.zeros(len(x), dtype=bool) if poor is None else poor
    if error is not None:
        if axes.get_yscale() == "log":
            ends = y * np.exp(np.outer([-1, 1], np.minimum(error, 30)))
        else:
            ends = y + np.outer([-1, 1], np.minimum(error, 1e4))
        axes.vlines(
            x, ends[0], ends[1], color=to_rgba_array(colour, np.where(hollow, 0.3, 0.7)), lw=0.7
        )
    size = {"s": 3.4, ".": 7.5}.get(marker, 5.2)  # a circle shows from behind a square
    axes.plot(x[hollow], y[hollow], marker, color=colour, mfc="white", ms=size - 0.8)
    axes.plot(x[~hollow], y[~hollow], marker, color=colour, mew=0, ms=size, label=label)
    low, high = sorted(axes.get_ylim())
    for beyond, edge, caret in (y > high, high, CARETUP), (y < low, low, CARETDOWN):
        if beyond.any():
            axes.plot(
                x[beyond], np.full(beyond.sum(), edge), marker=caret, color=colour, ls="", ms=5
            )


def reach(values: ArrayLike, least: float) -> float:
    """A limit for an axis, which a few wild values do not stretch."""
    sizes = np.abs(np.ravel(values))
    sizes = np.append(sizes[sizes < 1e3], 0)
    return float(max(1.15 * sizes[sizes <= 2 * np.percentile(sizes, 88)].max(), least))


def spaced(period_s: Reals, decades: float) -> Ints:
    """Periods at least so far apart, for symbols that would otherwise hide each other."""
    kept: list[int] = []
    for k, period in enumerate(period_s):
        if not kept or np.log10(period / period_s[kept[-1]]) >= decades:
            kept.append(k)
    return np.array(kept, dtype=np.int64)


def ellipses(
    axes: Axes, places: Reals, tensor: PhaseTensor, which: Ints, size_in: float, fill: Any
) -> None:
    """Each scaled by its Φmax, and faint where the errors are too large to class it."""
    most, least = np.tan(np.radians([tensor.max_deg[which], tensor.min_deg[which]]))
    drawn = EllipseCollection(
        np.full(len(which), size_in),
        size_in * np.nan_to_num(np.abs(least / most)),
        np.nan_to_num(90 - tensor.azimuth_deg[which]),
        units="inches",
        offsets=places,
        offset_transform=axes.transData,
        facecolors=fill,
        edgecolors=INK,
        linewidths=0.5,
        zorder=3,
    )
    opacity = np.where([tensor.dimensions[k] for k in which], 1, 0.25) * np.isfinite(least / most)
    if len(which):
        drawn.set_alpha(opacity)
        axes.add_collection(drawn, autolim=False)


def drawable(found: Arrows) -> Bools:
    """Noisy arrows are drawn faintly, unless they are so long that they would hide others."""
    return np.asarray(
        found.known | (np.linalg.norm([found.real, found.quadrature], axis=(0, 2)) < 1)
    )


def arrow_scale(*sites: Arrows) -> float:
    """A round length that most arrows stay under."""
    lengths = np.concatenate([np.linalg.norm(one.real[drawable(one)], axis=1) for one in sites])
    usual = np.percentile(lengths, 90) if len(lengths) else 0.3
    return next((length for length in (0.1, 0.2, 0.3, 0.5) if length >= usual), 1.0)


def arrows(axes: Axes, places: Reals, found: Arrows, which: Ints, per_inch: float) -> None:
    if not len(which):
        return
    for vectors, colour in ((found.quadrature[which], RED), (found.real[which], INK)):
        axes.quiver(
            *places.T,
            vectors[:, 1],
            vectors[:, 0],
            color=to_rgba_array(colour, np.where(found.known[which], 1, 0.3)),
            units="inches",
            scale=per_inch,
            scale_units="inches",
            width=0.011,
            headwidth=4,
            zorder=4,
        )


def arrow_key(figure: SubFigure, top_in: float, length: float, inches: float) -> None:
    """At the right of the page, so far from its top."""
    for name, colour, tip_in in ("real", INK, 4.85), ("quadrature", RED, 6.65):
        tail, tip = (((tip_in - back) / WIDTH_IN, 1 - top_in / HEIGHT_IN) for back in (inches, 0))
        figure.text(tail[0] - 0.008, tail[1], f"{name} {length:g}", ha="right", va="center", size=8)
        arrow = FancyArrowPatch(tail, tip, arrowstyle="-|>", shrinkA=0, shrinkB=0, mutation_scale=8)
        arrow.set(color=colour, transform=figure.transSubfigure)
        figure.add_artist(arrow)


def colour_bar(axes: Axes, colours: ScalarMappable, label: str) -> None:
    """Beside the axes, which keep their size."""
    bar = axes.figure.colorbar(
        colours, axes.inset_axes((1.025, 0.04, 0.022, 0.92)), label=label, extend="both"
    )
    if isinstance(colours.norm, LogNorm):
        _log_ticks(bar.ax.yaxis, *colours.get_clim())


def period_edges(period_s: Reals) -> Reals:
    """n × 2: the band that each period stands for, which does not bridge a wide gap."""
    steps = np.diff(np.log(period_s))
    usual = np.median(steps) if steps.any() else 0.5
    halves = np.concatenate([[usual], np.minimum(steps, 3 * usual), [usual]]) / 2
    return np.column_stack([period_s / np.exp(halves[:-1]), period_s * np.exp(halves[1:])])


def strike_axis(axes: Axes, strike: Strike | None) -> float:
    """Strike repeats every 90°. Returns the start of a window that does not cut the data in two."""
    low = 15.0 * round(strike.azimuth_deg / 15) - 45 if strike else 0.0
    if strike:
        label = f"Groom-Bailey {strike.azimuth_deg:.1f}°"
        axes.axhline(strike.azimuth_deg, color=RED, label=label, zorder=1.5)
    axes.set(ylim=(low - 3, low + 93), yticks=low + np.arange(0, 91, 15))
    axes.set_ylabel("Strike, or 90°\nfrom it (°)")
    return low
