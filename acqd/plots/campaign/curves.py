"""One site's curves, small. All sites share their axes, so that they can be compared."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from acqd.dsp.arrays import Bools, Reals
from acqd.estimate.sounding import Sounding
from acqd.plots.campaign.drawing import Scale, line, svg, text
from acqd.plots.curves import phases_deg
from acqd.plots.report.html import tag

_WIDTH, _HEIGHT, _LEFT, _RIGHT = 320, 268, 50, 304
_UPPER, _LOWER = (150, 8), (232, 162)
_MOST_TICKS = 6
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class Limits(NamedTuple):
    """As powers of ten."""

    period: tuple[float, float]
    rho: tuple[float, float]


def limits(soundings: Sequence[Sounding]) -> Limits:
    periods = np.log10(np.concatenate([each.period_s for each in soundings]))
    rho = np.concatenate([_log_rho(each) for each in soundings])
    return Limits(_decades(periods, 1), _decades(rho, 2))


def draw(sounding: Sounding, shared: Limits) -> Element:
    x = Scale(*shared.period, _LEFT, _RIGHT)
    poor = np.array(sounding.quality) == "poor"
    parts = [text((_LEFT + _RIGHT) / 2, _HEIGHT - 4, "Period (s)")]
    parts += [text(x(k), _LOWER[0] + 14, _power(k)) for k in _ticks(x)]
    if np.isnan(sounding.z).all():
        ticks = {value: f"{value:g}" for value in (-1, -0.5, 0, 0.5, 1)}
        for place, name, values in (
            (_UPPER, "Tipper, real", sounding.tipper.real),
            (_LOWER, "Imaginary", sounding.tipper.imag),
        ):
            parts += _frame(x, y := Scale(-1, 1, *place), ticks, name)
            parts += _points(x, y, sounding.period_s, values, sounding.tipper_err / 2**0.5, poor)
        return svg(_WIDTH, _HEIGHT, "Tipper against period", *parts)
    with np.errstate(all="ignore"):
        error = (sounding.z_err / np.abs(sounding.z))[:, [0, 1], [1, 0]] / 2**0.5
        rho = np.log10(sounding.rho[:, [0, 1], [1, 0]])
    y = Scale(*shared.rho, *_UPPER)
    parts += _frame(x, y, {k: _power(k) for k in _ticks(y)}, "ρ (Ω·m)")
    parts += _points(x, y, sounding.period_s, rho, 2 * error / math.log(10), poor)
    phases = phases_deg(sounding)
    astray = np.abs(phases[~poor] - 45) > 45
    y = Scale(-180, 180, *_LOWER) if astray.sum() > 2 else Scale(0, 90, *_LOWER)
    degrees = y.multiples((y.high - y.low) / 2)
    parts += _frame(x, y, {value: f"{value:.0f}" for value in degrees}, "Phase (°)")
    parts += _points(x, y, sounding.period_s, phases, np.degrees(error), poor)
    return svg(_WIDTH, _HEIGHT, "Apparent resistivity and phase against period", *parts)


def _log_rho(sounding: Sounding) -> Reals:
    """Poor periods set no scale, unless they are all that the site has."""
    usable = np.array(sounding.quality) != "poor"
    rho = sounding.rho[usable if usable.any() else slice(None)][:, [0, 1], [1, 0]]
    return np.asarray(np.log10(rho[np.isfinite(rho) & (rho > 0)]))


def _decades(values: Reals, least: int) -> tuple[float, float]:
    if not len(values):
        return 0, least
    low, high = math.floor(values.min() - 0.1), math.ceil(values.max() + 0.1)
    return low, max(high, low + least)


def _ticks(scale: Scale) -> list[float]:
    return scale.multiples(math.ceil((scale.high - scale.low) / _MOST_TICKS))


def _power(exponent: float) -> str:
    raised = f"{exponent:.0f}".translate(_RAISED)
    return f"{10.0**exponent:g}" if abs(exponent) < 4 else f"10{raised}"


def _frame(x: Scale, y: Scale, ticks: dict[float, str], name: str) -> Iterator[Element]:
    yield from (line(x(k), y.first, x(k), y.last) for k in x.multiples(1))
    for value, label in ticks.items():
        yield line(x.first, y(value), x.last, y(value))
        yield text(x.first - 5, y(value) + 3.5, label.replace("-", "−"), "end")
    size = {"width": x.last - x.first, "height": y.first - y.last}
    yield tag("rect", x=x.first, y=y.last, class_="frame", **size)
    yield text(-(y.first + y.last) / 2, 11, name, transform="rotate(-90)")


def _points(
    x: Scale, y: Scale, period_s: Reals, values: Reals, errors: Reals, poor: Bools
) -> Iterator[Element]:
    """A path for each component and look. A value off the scale is a caret at its edge."""
    shapes = {"xy": "m-2.6 0a2.6 2.6 0 1 0 5.2 0a2.6 2.6 0 1 0-5.2 0", "yx": "m-2-2h4v4h-4z"}
    for k, (component, shape) in enumerate(shapes.items()):
        paths = {"": "", " poor": ""}
        for period, value, error, hollow in zip(
            period_s, values[:, k], np.nan_to_num(errors[:, k]), poor, strict=True
        ):
            if not math.isfinite(value):
                continue
            at = x(math.log10(period))
            if y.low <= value <= y.high:
                mark = f"M{at} {y(value - error)}V{y(value + error)}M{at} {y(value)}{shape}"
            else:
                mark = f"M{at} {y(value)}l-3 {5 if value > y.high else -5}h6z"
            paths[" poor" if hollow else ""] += mark
        yield from (tag("path", d=d, class_=component + look) for look, d in paths.items() if d)
