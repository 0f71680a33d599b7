"""One site's transfer functions against period."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from acqd.analysis.site import SiteAnalysis
from acqd.dsp.arrays import Bools, Reals
from acqd.estimate.sounding import Sounding
from acqd.plots import symbols
from acqd.plots.page import (
    AMBER,
    BLUE,
    GREEN,
    GREY,
    HEIGHT_IN,
    INK,
    PURPLE,
    RED,
    SKY,
    caption,
    stack,
)


def has_tipper(one: SiteAnalysis) -> bool:
    return bool(np.isfinite(one.sounding.tipper).any())


def has_interstation(one: SiteAnalysis) -> bool:
    return bool(np.isfinite(one.interstation.anomaly).any())


def phases_deg(sounding: Sounding) -> Reals:
    """n × 2: of Zxy and of −Zyx. A phase in the wrong quadrant stays in the wrong quadrant."""
    return np.angle(sounding.z[:, [0, 1], [1, 0]] * [1, -1], deg=True)


def draw(figure: SubFigure, one: SiteAnalysis) -> None:
    electric, tipper = one.has_impedance, has_tipper(one)
    parts = [
        (_resistivity, 3.2, electric),
        (_phase, 2, electric),
        (_tipper, 1.4 if electric else 3, tipper),
        (_arrows, 1.1, bool(symbols.drawable(one.arrows).any())),
        (_interstation, 2, has_interstation(one) and not electric),
    ]
    parts = [part for part in parts if part[2]]
    rows = stack(figure, [share for _, share, _ in parts])
    for (fill, _, _), axes in zip(parts, rows, strict=True):
        fill(axes, one)
    symbols.share_x(rows, symbols.log_limits(one.sounding.period_s, margin=0.25))
    notes = [f"x points {one.x_azimuth_deg:z.1f}° from geographic north."]
    notes += ["Bars are one standard error. Hollow or faint marks are poor; carets are off scale."]
    notes += ["Arrows point at conductors; north is up."] if tipper else []
    if one.sounding.reference:
        notes += [f"Reference: {one.sounding.reference[:40]}."]
    caption(figure, " ".join(notes))


def _poor(sounding: Sounding) -> Bools:
    return np.asarray((np.array(sounding.quality) == "poor") & np.isfinite(sounding.relative_error))


def _telling(sounding: Sounding, values: Reals) -> Reals:
    """Those that set the scale: not the poor ones, unless most are poor."""
    poor = _poor(sounding)
    return values if poor.mean() > 0.5 else values[~poor]


def _impedances(axes: Axes, sounding: Sounding, values: Reals, per_error: float, yx: str) -> None:
    """`per_error` turns the relative error of one part of Z into that of the values."""
    relative = (sounding.z_err / np.abs(sounding.z))[:, [0, 1], [1, 0]] / np.sqrt(2)
    for k, (label, colour, marker) in enumerate([("xy", RED, "o"), (yx, BLUE, "s")]):
        look = {"colour": colour, "marker": marker, "label": label}
        error = per_error * relative[:, k]
        symbols.points(axes, sounding.period_s, values[:, k], error, poor=_poor(sounding), **look)


def _resistivity(axes: Axes, one: SiteAnalysis) -> None:
    sounding = one.sounding
    rho = sounding.rho[:, [0, 1], [1, 0]]
    low, high = symbols.log_limits(_telling(sounding, rho), decades=2, margin=0.25)
    symbols.log_axis(axes, "y", (low, high), symbols.RHO)
    _impedances(axes, sounding, rho, 2, "yx")
    for k, (label, colour) in enumerate([("xx", AMBER), ("yy", SKY)]):
        if (sounding.rho[:, k, k] > low).any():
            axes.plot(
                sounding.period_s, sounding.rho[:, k, k], ".", c=colour, label=label, zorder=1
            )
    symbols.legend(axes)


def _phase(axes: Axes, one: SiteAnalysis) -> None:
    phases = phases_deg(one.sounding)
    symbols.phase_axis(axes, _telling(one.sounding, phases))
    _impedances(axes, one.sounding, phases, np.degrees(1), "yx + 180°")
    symbols.legend(axes)


def _symmetric(axes: Axes, values: Reals, errors: Reals, label: str) -> None:
    """Wide enough for every value that is more than noise."""
    reach = symbols.reach(values[~(errors > 0.1)], 0.1)
    axes.set(ylim=(-reach, reach), ylabel=label)
    axes.axhline(0, color=GREY, lw=0.6)


def _tipper(axes: Axes, one: SiteAnalysis) -> None:
    tipper, error = one.sounding.tipper, one.sounding.tipper_err / np.sqrt(2)
    _symmetric(axes, np.hstack([tipper.real, tipper.imag]), np.hstack([error, error]), "Tipper")
    for k, (name, colours, marker) in enumerate(
        [("zx", (RED, AMBER), "o"), ("zy", (BLUE, SKY), "s")]
    ):
        for part, values, colour in zip(
            ("Re", "Im"), (tipper.real, tipper.imag), colours, strict=True
        ):
            look = {"colour": colour, "marker": marker, "label": f"{part} T{name}"}
            poor = error[:, k] > 0.1
            symbols.points(
                axes, one.sounding.period_s, values[:, k], error[:, k], poor=poor, **look
            )
    symbols.legend(axes)


def _arrows(axes: Axes, one: SiteAnalysis) -> None:
    period_s, length = one.sounding.period_s, symbols.arrow_scale(one.arrows)
    drawn = np.flatnonzero(symbols.drawable(one.arrows))
    which = drawn[symbols.spaced(period_s[drawn], np.ptp(np.log10(period_s)) / 40)]
    inches = 0.36 if one.has_impedance else 0.5
    symbols.arrows(axes, np.outer(period_s[which], [1, 0]), one.arrows, which, length / inches)
    assert isinstance(axes.figure, SubFigure)
    symbols.arrow_key(axes.figure, HEIGHT_IN * (1 - axes.get_position().y1) - 0.11, length, inches)
    axes.set(ylim=(-1, 1), yticks=[], ylabel="Induction\narrows")


def _interstation(axes: Axes, one: SiteAnalysis) -> None:
    extra = one.sounding.interstation[:, :2] - np.eye(2)
    error = one.sounding.interstation_err[:, :2] / np.sqrt(2)
    _symmetric(axes, extra.real, error, "Field against the\nreference's, real part")
    names = "Mxx − 1", "Mxy", "Myx", "Myy − 1"
    for (i, j), name, colour in zip(
        np.ndindex(2, 2), names, (INK, GREEN, PURPLE, BLUE), strict=True
    ):
        values = extra[:, i, j].real
        symbols.points(
            axes, one.sounding.period_s, values, error[:, i, j], colour=colour, label=name
        )
    symbols.legend(axes)
