"""One site's layered model, its fit, and the reasons to distrust it."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from acqd.analysis.occam import Model
from acqd.analysis.site import SiteAnalysis
from acqd.plots import symbols
from acqd.plots.page import BLUE, INK, PALE, RED, caption, place


def draw(figure: SubFigure, one: SiteAnalysis) -> None:
    assert one.model
    _layers(place(figure, 0.85, 0.9, 2.5, 6.5), one.model)
    rho, phase = place(figure, 4.15, 0.9, 2.5, 3.5), place(figure, 4.15, 4.7, 2.5, 2.7)
    _fit(rho, phase, one, one.model)
    if one.caution:
        caption(figure, one.caution, warning=True)
    else:
        caption(
            figure, "The smoothest layers that fit √det Z. Nothing in the data speaks against 1-D."
        )


def _layers(axes: Axes, model: Model) -> None:
    data, rho = model.data, np.array(model.layers.resistivity)
    depth_km, top_km = data.bostick_depth_m / 1000, model.top_m / 1000
    shallow, deep = symbols.log_limits(depth_km, margin=0.4)
    # Phases near 0° or 90° throw the transform far out; the model sets the scale.
    bostick = np.clip(data.bostick_rho, rho.min() / 5, rho.max() * 5)
    symbols.log_axis(axes, "x", symbols.log_limits([*rho, *bostick], 2), "Resistivity (Ω·m)")
    symbols.log_axis(axes, "y", (deep, shallow), "Depth (km); grey lies beyond the data")
    edges = np.clip([*top_km, np.inf], shallow, deep)
    axes.stairs(
        rho,
        edges,
        orientation="horizontal",
        baseline=None,
        color=RED,
        lw=1.8,
        label="Occam",
        zorder=3,
    )
    symbols.points(
        axes, data.bostick_rho, depth_km, colour=BLUE, marker=".", label="Niblett-Bostick"
    )
    for limits in (shallow, depth_km.min()), (depth_km.max(), deep):
        axes.axhspan(*limits, color=PALE, zorder=0)
    axes.grid(True)
    symbols.legend(axes)


def _fit(rho: Axes, phase: Axes, one: SiteAnalysis, model: Model) -> None:
    curve, response = one.curve, model.response
    error = np.fmax(curve.relative_error, one.error_floor) / np.sqrt(2)
    symbols.log_axis(rho, "y", symbols.log_limits([*model.data.rho, *response.rho], 2), symbols.RHO)
    symbols.phase_axis(phase, response.phase_deg)
    poor = ~curve.usable
    symbols.points(
        rho, curve.period_s, curve.rho, 2 * error, colour=INK, marker=".", label="√det Z", poor=poor
    )
    symbols.points(
        phase, curve.period_s, curve.phase_deg, np.degrees(error), colour=INK, marker=".", poor=poor
    )
    rho.plot(response.period_s, response.rho, color=RED, label=f"model, misfit {model.misfit:.2f}")
    phase.plot(response.period_s, response.phase_deg, color=RED)
    symbols.legend(rho)
    symbols.share_x([rho, phase], symbols.log_limits(curve.period_s))
