"""One site's dimensionality and strike against period."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import SubFigure
from matplotlib.patches import Patch

from acqd.analysis import descriptions
from acqd.analysis.induction import SHORTEST
from acqd.analysis.phase_tensor import BETA_3D_DEG
from acqd.analysis.site import SiteAnalysis
from acqd.dsp.arrays import Bools
from acqd.plots import symbols
from acqd.plots.page import AMBER, BLUE, GREEN, GREY, INK, PALE, PURPLE, RED, SKY, caption, stack

_CLASSES = {
    "1D": "#cfe8f6",
    "2D": BLUE,
    "3D/1D2D": "#a6dcc9",
    "3D/1D2Ddiag": PURPLE,
    "3D/2Dtwist": GREEN,
    "3D/2D": AMBER,
    "3D": "#a33400",
}


def beyond_1d(classes: Sequence[str | None]) -> Bools:
    """Only these periods have a direction."""
    return np.array([name not in (None, "1D") for name in classes])


def can_draw(one: SiteAnalysis) -> bool:
    return has_tensor(one) or bool(one.arrows.known.any())


def has_tensor(one: SiteAnalysis) -> bool:
    return bool(np.isfinite(one.phase_tensor.beta_deg).any())


def draw(figure: SubFigure, one: SiteAnalysis) -> None:
    if has_tensor(one):
        parts = {
            _classes: 0.9,
            _ellipses: 0.7,
            _beta: 1.3,
            _skews: 1.3,
            _weights: 1.1,
            _strike: 1.7,
        }
    else:
        parts = {_classes: 0.4, _lengths: 2, _directions: 2}
    rows = stack(figure, list(parts.values()))
    for fill, axes in zip(parts, rows, strict=True):
        fill(axes, one)
    symbols.share_x(rows, symbols.log_limits(one.sounding.period_s, margin=0.25))
    rows[0].grid(False)
    told = ("Dimension", "Strike", "Distortion", "Arrows", "Conductor")
    found = (f"{label}: {text}." for label, text in descriptions.findings(one) if label in told)
    caption(figure, " ".join(found))


def _classes(axes: Axes, one: SiteAnalysis) -> None:
    methods = {"Arrows": one.arrows.dimensions} if one.arrows.known.any() else {}
    if has_tensor(one):
        methods |= {"WAL": one.wal.classes, "Φ": one.phase_tensor.dimensions}
    edges = symbols.period_edges(one.sounding.period_s)
    cells = [
        ([(a, row - 0.4), (b, row - 0.4), (b, row + 0.4), (a, row + 0.4)], _CLASSES[name])
        for row, classes in enumerate(methods.values())
        for (a, b), name in zip(edges, classes, strict=True)
        if name
    ]
    corners, colours = [cell[0] for cell in cells], [cell[1] for cell in cells]
    axes.add_collection(PolyCollection(corners, facecolors=colours, edgecolors="face", lw=0.3))
    axes.set(ylim=(-0.6, len(methods) - 0.4), yticks=range(len(methods)), yticklabels=methods)
    seen = [
        Patch(color=colour, label=name) for name, colour in _CLASSES.items() if colour in colours
    ]
    symbols.legend(axes, handles=[*seen, Patch(fc="white", ec=GREY, lw=0.5, label="unclear")])


def _ellipses(axes: Axes, one: SiteAnalysis) -> None:
    period_s, tensor = one.sounding.period_s, one.phase_tensor
    which = symbols.spaced(period_s, (np.ptp(np.log10(period_s)) + 0.5) / 24)
    fill = symbols.beta_colours().to_rgba(tensor.beta_deg[which])
    symbols.ellipses(axes, np.outer(period_s[which], [1, 0]), tensor, which, 0.27, fill)
    axes.set(ylim=(-1, 1), yticks=[], ylabel="Phase\ntensor Φ")
    axes.set_title("north is up; blue to red is β from −10° to 10°", loc="right", size=8, pad=3)


def _beta(axes: Axes, one: SiteAnalysis) -> None:
    tensor = one.phase_tensor
    poor = np.array([name is None for name in tensor.dimensions])
    reach = symbols.reach(tensor.beta_deg[~poor], 7)
    axes.set(ylim=(-reach, reach), ylabel="Skew angle β (°)")
    axes.axhspan(-BETA_3D_DEG, BETA_3D_DEG, color=PALE, zorder=0, label="within ±3°: 1-D or 2-D")
    beta, error = tensor.beta_deg, tensor.beta_err_deg
    symbols.points(axes, one.sounding.period_s, beta, error, colour=INK, poor=poor)
    symbols.legend(axes)


def _skews(axes: Axes, one: SiteAnalysis) -> None:
    period_s, skews = one.sounding.period_s, one.skews
    poor = np.array([name is None for name in one.dimensions])
    most = max(symbols.reach(values[~poor], 0.45) for values in (skews.swift, skews.bahr))
    axes.set(ylim=(-most / 25, most), ylabel="Skew")
    symbols.points(axes, period_s, skews.swift, colour=GREEN, marker="^", label="Swift", poor=poor)
    symbols.points(axes, period_s, skews.bahr, colour=PURPLE, label="Bahr", poor=poor)
    axes.axhline(0.3, color=PURPLE, ls="--", lw=0.8, label="Bahr's limit for 3-D")
    symbols.legend(axes)


def _weights(axes: Axes, one: SiteAnalysis) -> None:
    for k, colour in enumerate([SKY, BLUE, _CLASSES["3D"]]):
        weights = one.skews.kao_orr[:, k]
        axes.plot(one.sounding.period_s, weights, ".-", ms=3, color=colour, label=f"{k + 1}-D")
    axes.set(ylim=(-0.05, 1.05), yticks=[0, 0.5, 1], ylabel="Kao-Orr\nweights")
    symbols.legend(axes)


def _strike(axes: Axes, one: SiteAnalysis) -> None:
    period_s, tensor = one.sounding.period_s, one.phase_tensor
    low = symbols.strike_axis(axes, one.strike)
    swift = np.where(beyond_1d(one.wal.classes), one.skews.swift_strike_deg, np.nan)
    azimuth = np.where(beyond_1d(tensor.dimensions), tensor.azimuth_deg, np.nan)
    if np.isnan([swift, azimuth]).all():
        axes.text(0.5, 0.56, "no period shows a direction", transform=axes.transAxes, ha="center")
    swift, azimuth = (np.array([swift, azimuth]) - low) % 90 + low
    symbols.points(axes, period_s, swift, colour=GREEN, marker="^", label="Swift")
    symbols.points(
        axes, period_s, azimuth, tensor.azimuth_err_deg, colour=INK, label="phase tensor"
    )
    symbols.legend(axes)


def _lengths(axes: Axes, one: SiteAnalysis) -> None:
    arrows, period_s = one.arrows, one.sounding.period_s
    lengths = np.linalg.norm([arrows.real, arrows.quadrature], axis=2)
    axes.set(ylim=(0, symbols.reach(lengths[0, arrows.known], 0.1) * 1.1), ylabel="Arrow's length")
    for length, label, colour in zip(lengths, ("real", "quadrature"), (INK, RED), strict=True):
        symbols.points(
            axes, period_s, length, arrows.error, colour=colour, label=label, poor=~arrows.known
        )
    if one.conductor:
        axes.axvline(one.conductor.period_s, color=BLUE, ls="--", label="conductor's period")
    symbols.legend(axes)


def _directions(axes: Axes, one: SiteAnalysis) -> None:
    arrows = one.arrows
    axes.set(ylim=(-10, 370), yticks=range(0, 361, 90), ylabel="Arrow's azimuth (°)")
    for vectors, label, colour in (
        (arrows.real, "real", INK),
        (arrows.quadrature, "quadrature", RED),
    ):
        pointers = vectors.dot([1, 1j])
        poor = ~arrows.known | (np.abs(pointers) < SHORTEST)
        error = np.where(poor, np.nan, np.degrees(arrows.error / np.abs(pointers)))
        azimuth = np.angle(pointers, deg=True) % 360
        symbols.points(
            axes, one.sounding.period_s, azimuth, error, colour=colour, label=label, poor=poor
        )
    symbols.legend(axes)
