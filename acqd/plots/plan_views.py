"""Views from above: roses of strike, and maps of a survey."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from matplotlib.projections.polar import PolarAxes

from acqd.analysis import descriptions
from acqd.analysis.profile import Profile
from acqd.analysis.site import SiteAnalysis
from acqd.dsp.arrays import Bools, Reals
from acqd.plots import symbols
from acqd.plots.dimensionality import beyond_1d
from acqd.plots.page import BLUE, GREY, INK, RED, SKY, caption, place, short

_BIN_DEG = 10


def _rose(axes: PolarAxes, azimuth_deg: Reals, turn_deg: int, colour: str, title: str) -> None:
    """Of directions that repeat every `turn_deg`."""
    bins = np.rint(azimuth_deg / _BIN_DEG).astype(int) % (turn_deg // _BIN_DEG)
    counts = np.tile(np.bincount(bins, minlength=turn_deg // _BIN_DEG), 360 // turn_deg)
    angles = np.radians(np.arange(0, 360, _BIN_DEG))
    axes.bar(angles, counts, np.radians(_BIN_DEG), color=colour, ec="white", lw=0.4)
    axes.set(theta_direction=-1, theta_offset=np.pi / 2, ylim=(0, 1.05 * max(counts.max(), 1)))
    names = {0: "N", 90: "E", 180: "S", 270: "W"}
    axes.set_thetagrids(range(0, 360, 30), [names.get(a, f"{a}°") for a in range(0, 360, 30)])
    axes.yaxis.set_major_locator(ticker.MaxNLocator(3, integer=True))
    axes.tick_params(axis="y", labelsize=7, labelcolor=GREY)
    axes.set_title(f"{title} ({len(azimuth_deg)} values)", loc="center", pad=12)


def strike(figure: SubFigure, profile: Profile) -> None:
    def gather(arrays: Sequence[Reals], kept: Sequence[Bools]) -> Reals:
        return np.concatenate([values[k] for values, k in zip(arrays, kept, strict=True)])

    sites, common = profile.sites, profile.strike
    periods = [one.sounding.period_s for one in sites]
    elliptic = [beyond_1d(one.phase_tensor.dimensions) for one in sites]
    long = [beyond_1d(one.arrows.dimensions) for one in sites]
    axes_deg = gather([one.phase_tensor.azimuth_deg for one in sites], elliptic)
    across_deg = gather(
        [np.angle(one.arrows.real.dot([1, 1j]), deg=True) + 90 for one in sites], long
    )
    roses = [(axes_deg, 90, SKY, "Phase tensor's axes")] * any(one.has_impedance for one in sites)
    roses += [(across_deg, 180, GREY, "Across the real arrows")] * any(
        one.arrows.known.any() for one in sites
    )
    for left, rose in zip([2.2] if len(roses) == 1 else [0.6, 3.9], roses, strict=False):
        polar = place(figure, left, 1.25, 2.45, 2.45, projection="polar")
        _rose(polar, *rose)
        for azimuth_deg in common.azimuth_deg + np.arange(0, 360, 90) if common else ():
            polar.axvline(np.radians(azimuth_deg), color=RED, lw=1)

    axes = place(figure, 0.85, 4.6, 5.8, 3.15)
    low = symbols.strike_axis(axes, common)
    for values, kept, colour, marker, label in [
        (across_deg, long, GREY, "+", "across the real arrows"),
        (axes_deg, elliptic, BLUE, ".", "phase tensor"),
    ]:
        if len(values):
            axes.plot(
                gather(periods, kept), (values - low) % 90 + low, marker, c=colour, label=label
            )
    symbols.legend(axes)
    symbols.share_x([axes], symbols.log_limits(np.concatenate(periods)))
    fitted = f"Groom-Bailey strike: {descriptions.strike(common)}. " if len(axes_deg) else ""
    left_out = "Periods that are 1-D or unclear have no direction and are left out."
    caption(figure, f"{fitted}Azimuths are from geographic north. {left_out}")


def _symbols(
    axes: Axes, one: SiteAnalysis, at: Reals, period_s: float, size_in: float, length: float
) -> None:
    """At the site's nearest period, if it has one within a factor of two."""
    away = np.abs(np.log2(one.sounding.period_s / period_s))
    which = away.argsort()[: int(away.min() <= 1)]
    fill = symbols.phase_colours().to_rgba(one.phase_tensor.min_deg[which])
    symbols.ellipses(axes, at[None], one.phase_tensor, which, size_in, fill)
    symbols.arrows(
        axes, at[None], one.arrows, which[symbols.drawable(one.arrows)[which]], length / 0.35
    )


def _map_axes(figure: SubFigure, places: Reals) -> tuple[list[Axes], float]:
    """Four maps in the arrangement that gives the largest scale, and that scale in inches a km."""
    extent = np.maximum(np.ptp(places, axis=0), 1e-6)
    boxes = {1: np.array([5.8, 1.3]), 2: np.array([2.75, 2.95]), 4: np.array([1.25, 6.25])}
    scales = {across: float(((box - 0.8) / extent).min()) for across, box in boxes.items()}
    across = max(scales, key=scales.__getitem__)
    box, found = boxes[across], []
    middle = (places.max(axis=0) + places.min(axis=0)) / 2
    east, north = middle[:, None] + np.outer(box / scales[across], [-0.5, 0.5])
    for row, column in np.ndindex(4 // across, across):
        axes = place(figure, 0.8 + (box[0] + 0.28) * column, 0.9 + (box[1] + 0.36) * row, *box)
        last = row == 4 // across - 1
        axes.set(
            xlim=east, ylim=north, xlabel="East (km)" * last, ylabel="North (km)" * (not column)
        )
        axes.tick_params(labelleft=not column, labelbottom=last)
        found.append(axes)
    return found, scales[across]


def maps(figure: SubFigure, profile: Profile) -> None:
    order = np.argsort(profile.distance_m)[: np.isfinite(profile.distance_m).sum()]
    sites, places = [profile.sites[k] for k in order], profile.position_m[order, ::-1] / 1000
    measured = np.concatenate([one.sounding.period_s for one in sites])
    chosen = np.quantile(measured, [0.15, 0.38, 0.62, 0.85], method="nearest")
    length = symbols.arrow_scale(*(one.arrows for one in sites))
    panels, per_km = _map_axes(figure, places)
    apart = np.linalg.norm(places[:, None] - places, axis=2)
    nearest_km = np.median(np.where(apart > 0, apart, np.inf).min(axis=1))
    size_in = float(np.clip(0.85 * per_km * nearest_km, 0.12, 0.28))
    for axes, period_s in zip(panels, chosen, strict=True):
        axes.set_title(f"{descriptions.rounded(period_s)} s", pad=3)
        axes.plot(*places.T, ".", color=INK, ms=2)
        for one, at in zip(sites, places, strict=True):
            _symbols(axes, one, at, period_s, size_in, length)
    below: dict[str, Any] = {"xytext": (0, -21), "textcoords": "offset points", "ha": "center"}
    for end in 0, -1:
        panels[0].annotate(
            short(sites[end].site.name, 12), places[end], size=7, color=GREY, **below
        )
    if any(one.arrows.known.any() for one in sites):
        symbols.arrow_key(figure, 7.9, length, 0.35)
    if any(one.has_impedance for one in sites):
        bar = place(figure, 0.8, 7.8, 2.1, 0.1)
        figure.colorbar(symbols.phase_colours(), bar, orientation="horizontal", label="Φmin (°)")
    caption(figure, "Phase tensors, and induction arrows that point at conductors.")
