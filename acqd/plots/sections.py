"""A profile against distance and period."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import BoundaryNorm, LogNorm
from matplotlib.figure import SubFigure

from acqd.analysis.profile import Profile
from acqd.analysis.site import SiteAnalysis
from acqd.dsp.arrays import Complexes, Reals
from acqd.estimate.sounding import MISSING
from acqd.plots import symbols
from acqd.plots.curves import phases_deg
from acqd.plots.page import GREY, INK, caption, short, stack

_TOP_IN, _RIGHT_IN, _WIDTH_IN = 1.45, 5.9, 5.05
_MOST_NAMES = 36


class Line:
    """The sites in order along their line; evenly spaced if their positions do not part them."""

    def __init__(self, profile: Profile) -> None:
        distance_km = profile.distance_m / 1000
        order = np.argsort(distance_km, kind="stable")
        self.sites = [profile.sites[k] for k in order]
        self.to_scale = bool((np.diff(distance_km[order]) > 0).all())
        self.x = distance_km[order] if self.to_scale else np.arange(len(order), dtype=float)
        self.step = np.ptp(self.x) / (len(order) - 1)
        middles = (self.x[1:] + self.x[:-1]) / 2
        self.edges = np.array([self.x[0] - self.step / 2, *middles, self.x[-1] + self.step / 2])
        self.periods = symbols.log_limits(np.concatenate([s.sounding.period_s for s in self.sites]))
        self.label = "Sites, not to scale"
        if self.to_scale and profile.azimuth_deg is not None:
            self.label = f"Distance towards {profile.azimuth_deg % 360:.0f}° (km)"

    def __iter__(self) -> Iterator[tuple[float, SiteAnalysis]]:
        return zip(self.x.tolist(), self.sites, strict=True)

    def rows(self, figure: SubFigure, count: int, gap: float = 0.25) -> list[Axes]:
        """With the sites' names above the first, and the distance below the last."""
        rows = stack(figure, [1] * count, _TOP_IN, right=_RIGHT_IN, gap=gap)
        for axes in rows:
            axes.set_xlim(self.edges[0], self.edges[-1])
            axes.tick_params(bottom=self.to_scale, labelbottom=self.to_scale and axes is rows[-1])
        rows[-1].set_xlabel(self.label)
        above, named_x = rows[0].get_xaxis_transform(), -math.inf
        rows[0].plot(
            self.x, np.ones(len(self.x)), marker=7, ls="", c=INK, transform=above, clip_on=False
        )
        for x, one in self:
            if x - named_x >= np.ptp(self.edges) / _MOST_NAMES:
                name, named_x = short(one.site.name, 12), x
                rows[0].annotate(
                    name, (x, 1), (0, 7), above, "offset points", rotation=90, ha="center", size=7.5
                )
        return rows

    def by_period(self, axes: Axes, margin: float = 1) -> None:
        symbols.log_axis(
            axes, "y", (self.periods[1] * margin, self.periods[0] / margin), symbols.PERIOD
        )

    def symbol_in(self, most: float) -> float:
        return float(np.clip(0.95 * _WIDTH_IN / len(self.sites), 0.08, most))

    def decades(self, inches: float, height_in: float) -> float:
        """The span of periods that a symbol of this size covers."""
        return float(np.log10(self.periods[1] / self.periods[0]) * inches / height_in)


def _cells(axes: Axes, line: Line, values: Sequence[Reals], colours: ScalarMappable) -> None:
    """One cell for each measurement, so that nothing is made up between them."""
    corners = [
        [(left, short_s), (right, short_s), (right, long_s), (left, long_s)]
        for one, left, right in zip(line.sites, line.edges, line.edges[1:], strict=False)
        for short_s, long_s in symbols.period_edges(one.sounding.period_s)
    ]
    fill = colours.to_rgba(np.concatenate(values))
    axes.add_collection(PolyCollection(corners, facecolors=fill, edgecolors=fill, lw=0.3))
    line.by_period(axes)


def pseudosections(figure: SubFigure, profile: Profile) -> None:
    line = Line(profile)
    rho = [one.sounding.rho[:, [0, 1], [1, 0]] for one in line.sites]
    usual = np.nanpercentile(np.concatenate(rho), [0.5, 99.5])
    resistive = ScalarMappable(LogNorm(*symbols.log_limits(usual, margin=0)), "Spectral")
    phase = [phases_deg(one.sounding) for one in line.sites]
    parts = [
        (rho, 0, resistive, "ρ xy (Ω·m)"),
        (phase, 0, symbols.phase_colours(), "Phase xy (°)"),
        (rho, 1, resistive, "ρ yx (Ω·m)"),
        (phase, 1, symbols.phase_colours(), "Phase yx + 180° (°)"),
    ]
    for axes, (values, k, colours, label) in zip(line.rows(figure, 4, 0.15), parts, strict=True):
        _cells(axes, line, [each[:, k] for each in values], colours)
        symbols.colour_bar(axes, colours, label)
    x_deg = line.sites[0].x_azimuth_deg
    caption(figure, f"x points {x_deg:z.1f}° from geographic north. One cell is one measurement.")


def ellipses(figure: SubFigure, profile: Profile) -> None:
    line = Line(profile)
    size_in = line.symbol_in(0.2)
    parts = [
        ("min_deg", symbols.phase_colours(), "Φmin (°)"),
        ("beta_deg", symbols.beta_colours(), "β (°)"),
    ]
    for axes, (field, colours, label) in zip(line.rows(figure, 2), parts, strict=True):
        line.by_period(axes, 1.3)
        for x, one in line:
            period_s, tensor = one.sounding.period_s, one.phase_tensor
            which = symbols.spaced(period_s, line.decades(size_in, 3.2))
            places = np.column_stack([np.full(len(which), x), period_s[which]])
            fill = colours.to_rgba(getattr(tensor, field)[which])
            symbols.ellipses(axes, places, tensor, which, size_in, fill)
        symbols.colour_bar(axes, colours, label)
    caption(
        figure,
        "North is up. A circle is 1-D, and |β| above 3° is 3-D; a high Φmin means that "
        "conductivity rises with depth. Faint ellipses have large errors.",
    )


def arrows(figure: SubFigure, profile: Profile) -> None:
    line = Line(profile)
    (axes,) = line.rows(figure, 1)
    line.by_period(axes, 1.6)
    length, inches = symbols.arrow_scale(*(one.arrows for one in line.sites)), line.symbol_in(0.5)
    for x, one in line:
        period_s, drawn = one.sounding.period_s, np.flatnonzero(symbols.drawable(one.arrows))
        which = drawn[symbols.spaced(period_s[drawn], line.decades(0.2, 6.3))]
        places = np.column_stack([np.full(len(which), x), period_s[which]])
        axes.axvline(x, color="#dddddd", lw=0.5, zorder=0)
        symbols.arrows(axes, places, one.arrows, which, length / inches)
    symbols.arrow_key(figure, 8.37, length, inches)
    caption(figure, "North is up. Real arrows point at conductors. Faint ones have large errors.")


def event_azimuth_deg(profile: Profile) -> float:
    """Along the line, or else across the arrows' strike, which is where a 2-D Earth answers."""
    if profile.azimuth_deg is not None:
        return profile.azimuth_deg
    strikes = (one.arrows.strike_deg for one in profile.sites)
    return next(((strike + 90) % 180 for strike in strikes if strike is not None), 0.0)


def _event_grid(line: Line, azimuth_deg: float) -> tuple[Reals, Complexes]:
    """√period, and Hz at each site: interpolated in period and then in distance, never beyond."""

    def between(at: Reals, known: Reals, values: Complexes) -> Complexes:
        if not len(known):
            return np.full(len(at), MISSING)
        return np.asarray(np.interp(at, known, values, left=MISSING, right=MISSING))

    logs = [np.log(one.sounding.period_s[one.arrows.known]) for one in line.sites]
    grid = np.unique([np.linspace(each[0], each[-1], 24) for each in logs if len(each)])
    columns = [
        between(grid, each, one.arrows.event(azimuth_deg)[one.arrows.known])
        for each, one in zip(logs, line.sites, strict=True)
    ]
    rows = [between(line.x, line.x[~np.isnan(r)], r[~np.isnan(r)]) for r in np.transpose(columns)]
    shared = np.isfinite(rows).sum(axis=1) > 1
    return np.exp(grid / 2)[shared], np.array(rows)[shared]


def has_events(profile: Profile) -> bool:
    """Whether two sites have arrows in a band that they share."""
    with_arrows = sum(bool(one.arrows.known.any()) for one in profile.sites)
    return with_arrows > 1 and len(_event_grid(Line(profile), 0)[0]) > 1


def events(figure: SubFigure, profile: Profile, azimuth_deg: float | None = None) -> None:
    line = Line(profile)
    azimuth_deg = event_azimuth_deg(profile) if azimuth_deg is None else azimuth_deg
    x, (root, hz) = line.x, _event_grid(line, azimuth_deg)
    reach = symbols.reach(hz.real, 0.05) / 1.15
    levels = np.asarray(ticker.MaxNLocator(16, symmetric=True).tick_values(-reach, reach))
    colours = ScalarMappable(BoundaryNorm(levels, 256, extend="both"), "RdBu_r")
    parts = (hz.real, "Hz in phase"), (hz.imag, "Hz in quadrature")
    for axes, (values, label) in zip(line.rows(figure, 2), parts, strict=True):
        axes.contourf(x, root, values, levels, cmap=colours.cmap, norm=colours.norm, extend="both")
        axes.contour(x, root, values, levels[::2], colors=GREY, linewidths=0.4)
        for at, one in line:
            measured = np.sqrt(one.sounding.period_s[one.arrows.known])
            axes.plot(np.full(len(measured), at), measured, ".", color=INK, ms=1.5)
        axes.set(ylim=(root[-1], root[0]), ylabel="√period (√s)")
        symbols.colour_bar(axes, colours, label)
    caption(
        figure,
        f"Hz, positive down, for a horizontal field of 1 towards {azimuth_deg % 360:.0f}°. "
        "The part in phase changes sign above a conductor. Dots are measurements.",
    )
