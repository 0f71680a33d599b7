"""A controlled-source sounding: Cagniard and corrected resistivity together."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from acqd.analysis import descriptions
from acqd.csamt.sounding import CsamtSounding, Curve
from acqd.dsp.arrays import Reals
from acqd.plots import symbols
from acqd.plots.page import BLUE, GREY, INK, RED, Page, caption, stack

_SHADES = {"near": "#dcdcdc", "transition": "#f1f1f1", "far": "white"}


def pages(name: str, sounding: CsamtSounding) -> list[Page]:
    """One for each component, since their zones differ."""
    return [
        Page(name, f"CSAMT {curve.component}", partial(_draw, sounding=sounding, curve=curve))
        for curve in sounding.curves
        if curve.points
    ]


def _column(curve: Curve, name: str) -> Reals:
    return np.array([getattr(point, name) for point in curve.points], dtype=float)


def _zones(rows: list[Axes], curve: Curve) -> None:
    hz = _column(curve, "frequency_hz")
    edges = symbols.period_edges(hz)
    for zone, shade in _SHADES.items():
        within = edges[[point.zone == zone for point in curve.points]]
        if len(within):
            middle, across = np.exp(np.log(within).mean()), rows[0].get_xaxis_transform()
            rows[0].text(middle, 0.965, zone, color=GREY, ha="center", transform=across)
        for axes in rows:
            across = axes.get_xaxis_transform()
            spans = np.column_stack([within[:, 0], np.diff(within)]).tolist()
            axes.broken_barh(spans, (0, 1), color=shade, lw=0.3, transform=across, zorder=0)


def _draw(figure: SubFigure, sounding: CsamtSounding, curve: Curve) -> None:
    rho, phase = rows = stack(figure, [2, 1], bottom=7.55)
    hz, cagniard, corrected, phase_deg = (
        _column(curve, name)
        for name in ("frequency_hz", "rho_cagniard", "rho_corrected", "phase_deg")
    )
    symbols.share_x(rows, symbols.log_limits(hz, margin=0.2), "Frequency (Hz)")
    symbols.log_axis(rho, "y", symbols.log_limits([cagniard, corrected], 2, 0.4), symbols.RHO)
    symbols.phase_axis(phase, phase_deg)
    _zones(rows, curve)
    error = _column(curve, "rho_cagniard_err") / cagniard
    symbols.points(rho, hz, cagniard, error, colour=RED, label="Cagniard")
    error = _column(curve, "rho_corrected_err") / corrected
    look = {"colour": BLUE, "marker": "s", "label": "corrected for the source"}
    symbols.points(rho, hz, corrected, error, poor=_column(curve, "unique") == 0, **look)
    symbols.points(phase, hz, phase_deg, _column(curve, "phase_err_deg"), colour=RED)
    if curve.critical_hz:
        label = f"critical frequency, {descriptions.rounded(curve.critical_hz)} Hz"
        for axes in rows:
            axes.axvline(curve.critical_hz, color=INK, ls="--", lw=0.8, label=label)
    symbols.legend(rho)
    caption(
        figure,
        f"Source: {'; '.join(map(str, sounding.sources))}. The Cagniard value holds only in the "
        "far zone. The corrected one is that of the half-space with the same |Z|; it is hollow "
        "where others fit as well. Bars are one standard error.",
    )
