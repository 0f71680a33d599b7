"""A 2-D section, and how it fits the soundings."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm
from matplotlib.figure import SubFigure
from matplotlib.ticker import FuncFormatter

from acqd.dsp.arrays import Reals
from acqd.modelling.fit import Fit
from acqd.plots.page import BLUE, GREEN, GREY, INK, RED, Page, caption, place, short

_SENSED = 0.5, 3.0
"""The sensitivities between which a cell goes from faded to its full colour."""
_SITES_A_PAGE = 9
_PLAIN = FuncFormatter(lambda value, _: f"{value:g}")
_TWOS_AND_FIVES = FuncFormatter(lambda value, _: f"{value:g}" * (f"{value:e}"[0] in "25"))


def log_colour_bar(colours: ScalarMappable, axes: Axes, label: str) -> None:
    axes.figure.colorbar(colours, axes, label=label, format=_PLAIN)
    axes.yaxis.set_minor_formatter(_TWOS_AND_FIVES)


def section_page(fit: Fit) -> Page:
    return Page(f"Misfit {fit.misfit:.2f}", "2-D section", partial(_section, fit=fit))


def fit_pages(fit: Fit) -> list[Page]:
    starts = range(0, len(fit.line.names), _SITES_A_PAGE)
    return [
        section_page(fit),
        *(Page("", "Fit by site", partial(_fits, fit=fit, first=k)) for k in starts),
    ]


def _section(figure: SubFigure, fit: Fit) -> None:
    line, mesh = fit.line, fit.mesh
    sensitivity = np.inf if fit.sensitivity is None else fit.sensitivity
    seen = np.interp(np.log(sensitivity + 1e-30 + 0 * fit.resistivity), np.log(_SENSED), [0, 1])
    margin = line.distance_m[-1] / 12
    below = (mesh.y_m[1:] > -margin) & (mesh.y_m[:-1] < line.distance_m[-1] + margin)
    rows = np.flatnonzero((seen[:, below] > 0.5).mean(axis=1) > 0.3)
    deepest = rows[-1] + 1 if len(rows) else len(seen)
    bottom_m = min(1.2 * mesh.depth_m[deepest], 0.75 * line.distance_m[-1], mesh.depth_m[-1])
    shown = fit.resistivity[mesh.depth_m[:-1] < bottom_m][:, below]
    low, high = np.quantile(np.log10(shown), [0.005, 0.995])
    norm = LogNorm(10 ** (low - 0.2), 10 ** (high + 0.2))

    axes = place(figure, 0.85, 1.25, 5.05, 3.1)
    y_km, z_km = np.broadcast_to(mesh.y_m, mesh.ground_z_m.shape) / 1e3, mesh.ground_z_m / 1e3
    look = {"cmap": "RdYlBu", "norm": norm, "rasterized": True}
    colours = axes.pcolormesh(y_km, z_km, fit.resistivity, **look)
    veil = np.dstack([np.full((*seen.shape, 3), 0.93), 0.9 * (1 - seen)])
    axes.pcolormesh(y_km, z_km, veil, rasterized=True)
    ground_km = z_km[0, mesh.nearest_nodes(line.distance_m)]
    axes.plot(line.distance_m / 1e3, ground_km, ls="", marker=7, color=INK, clip_on=False)
    axes.set_xlim(-margin / 1e3, (line.distance_m[-1] + margin) / 1e3)
    axes.set_ylim(z_km[0].mean() + bottom_m / 1e3, z_km[0].min())
    axes.set_xlabel(f"Distance towards {(line.strike_deg + 90) % 360:.0f}° (km)")
    axes.set_ylabel("Depth below sea level (km)" if mesh.elevation_m.any() else "Depth (km)")
    every = 1 + len(line.names) // 36
    names = axes.secondary_xaxis("top")
    names.set_ticks(line.distance_m[::every] / 1e3, [short(n, 10) for n in line.names[::every]])
    names.tick_params(length=0, pad=7, labelrotation=90, labelsize=6.5)
    log_colour_bar(colours, place(figure, 6.0, 1.25, 0.13, 3.1), "Ω·m")

    _misfits(place(figure, 0.85, 5.15, 2.9, 1.7), fit)
    _l_curve(place(figure, 4.45, 5.15, 2.2, 1.7), fit)
    legend = (
        "What the data do not sense is faded to grey. A smooth section blurs and deepens a body."
    )
    cautions = "; ".join(fit.cautions)
    caption(figure, f"Caution: {cautions}. {legend}" if cautions else legend, bool(cautions))


def _misfits(axes: Axes, fit: Fit) -> None:
    axes.plot(fit.line.distance_m / 1e3, fit.site_misfits, "o", color=INK)
    axes.axhline(fit.target, color=GREY, lw=0.8)
    axes.set(title="Misfit by site", xlabel="Distance (km)", ylabel="RMS, in errors")
    axes.set_ylim(0, 1.15 * max(fit.target, float(np.nanmax(fit.site_misfits))))


def _l_curve(axes: Axes, fit: Fit) -> None:
    _, misfit, roughness = np.array(fit.l_curve).reshape(-1, 3).T
    axes.loglog(roughness, misfit, color=GREY, label="linearised")
    axes.plot(max(fit.roughness, 1e-3), fit.misfit, "o", color=RED, label="this section")
    axes.set(title="L-curve", xlabel="Roughness")
    axes.set_xlim(max(fit.roughness, 1e-3) / 100, max(fit.roughness, 1e-3) * 100)
    axes.xaxis.set_major_formatter(_PLAIN)
    axes.yaxis.set_major_formatter(_PLAIN)
    axes.yaxis.set_minor_formatter(_TWOS_AND_FIVES)
    axes.legend()


def _fits(figure: SubFigure, fit: Fit, first: int) -> None:
    line = fit.line
    period_s, has_tipper = line.period_s, line.used[2].any()
    for n, site in enumerate(range(first, min(first + _SITES_A_PAGE, len(line.names)))):
        left, top = 0.65 + 2.1 * (n % 3), 0.85 + 2.5 * (n // 3)
        heights = (0.85, 0.55, 0.5) if has_tipper else (1.15, 0.75)
        tops = top + np.cumsum([0, *heights])
        rho, phase, *tipper = panels = [
            place(figure, left, y, 1.65, h - 0.05, xscale="log")
            for y, h in zip(tops, heights, strict=False)
        ]
        measured, model, error = (
            each[..., site] for each in (line.values, fit.response, line.errors)
        )
        for k, colour in enumerate((RED, BLUE)):
            ours, theirs = (0.2 * period_s * np.exp(2 * each[k].real) for each in (measured, model))
            _compare(rho, period_s, ours, theirs, 2 * error[k] * ours, colour)
            ours, theirs, doubt = np.degrees([measured[k].imag, model[k].imag, error[k]])
            _compare(phase, period_s, ours, theirs, doubt, colour)
        for axes in tipper:
            _compare(axes, period_s, measured[2].real, model[2].real, error[2], GREEN)
            _compare(axes, period_s, measured[2].imag, model[2].imag, error[2], GREY)
        rho.set(yscale="log", ylim=np.nanquantile(line.apparent_resistivity, [0, 1]) * [0.5, 2])
        rho.yaxis.set_major_formatter(_PLAIN)
        rho.yaxis.set_minor_formatter("")
        rho.set_title(
            f"{short(line.names[site], 16)}  {fit.site_misfits[site]:.1f}".replace("nan", "–")
        )
        phase.set(ylim=(0, 90), yticks=[15, 45, 75])
        for axes in panels:
            axes.set_xlim(period_s[0] / 1.5, period_s[-1] * 1.5)
            axes.xaxis.set_major_formatter(_PLAIN)
            axes.tick_params(which="both", labelbottom=axes is panels[-1], labelsize=6.5)
    caption(
        figure,
        "Against the period in s: resistivity in Ω·m and phase in degrees, TE in red and TM in blue"
        + (", and the real tipper in green and the imaginary one in grey" if has_tipper else "")
        + ". Points are measured, and lines are the section's. A site's misfit follows its name.",
    )


def _compare(
    axes: Axes, period_s: Reals, measured: Reals, model: Reals, error: Reals, colour: str
) -> None:
    if np.isfinite(measured).any():
        axes.errorbar(period_s, measured, error, fmt="o", ms=2, lw=0.6, color=colour)
        known = np.isfinite(model)
        axes.plot(period_s[known], model[known], color=colour, lw=0.9)
