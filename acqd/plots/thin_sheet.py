"""A thin sheet's induction arrows over its map, beside the measured ones."""

from collections.abc import Sequence

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import SubFigure

from acqd.dsp.arrays import Complexes
from acqd.formats.models.grid import ConductanceMap
from acqd.plots.inversion import log_colour_bar
from acqd.plots.page import GREEN, INK, RED, Page, caption, place, short

_ARROWS_A_SIDE = 16


def arrows_page(
    grid: ConductanceMap,
    tipper: Complexes,
    sites: Sequence[tuple[str, float, float, Complexes, Complexes]],
    period_s: float,
) -> Page:
    def draw(figure: SubFigure) -> None:
        axes = place(figure, 0.85, 0.9, 5.0, 6.4)
        north, east = grid.latitude_deg, grid.longitude_deg
        norm = LogNorm(grid.conductance_s.min() / 2, grid.conductance_s.max() * 5)
        colours = axes.pcolormesh(east, north, grid.conductance_s, cmap="Blues", norm=norm)
        log_colour_bar(colours, place(figure, 6.0, 2.6, 0.13, 3.0), "Conductance (S)")
        look = {"scale": 1.6, "scale_units": "inches", "width": 0.004}
        i, j = (slice(n // 32, None, 1 + n // _ARROWS_A_SIDE) for n in tipper.shape[:2])
        reversed_real = -tipper[i, j].real
        arrows = axes.quiver(
            east[j], north[i], *reversed_real.T[::-1].swapaxes(1, 2), color=INK, **look
        )
        axes.quiverkey(arrows, 0.85, 1.03, 0.5, "0.5", labelpos="E")
        for name, latitude, longitude, measured, modelled in sites:
            for each, colour in ((measured, RED), (measured - modelled, GREEN)):
                axes.quiver(longitude, latitude, *-each.real[::-1], color=colour, **look)
            axes.annotate(short(name, 12), (longitude, latitude), size=6.5)
        axes.set(xlabel="Longitude (°)", ylabel="Latitude (°)")
        axes.set_aspect(1 / np.cos(np.radians(north.mean())))
        measured_too = " Red ones are measured, and green is what the sheet does not explain."
        text = "Real arrows point at conductors. The black ones are the sheet's."
        caption(figure, text + measured_too * bool(sites))

    return Page(f"{period_s:g} s", "Thin sheet", draw)
