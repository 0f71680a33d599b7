"""An analysis in the words that the terminal, the plots and the report share."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np

from acqd.analysis.occam import Model
from acqd.analysis.site import SiteAnalysis
from acqd.analysis.strike import Strike
from acqd.dsp.arrays import Reals


def printable(text: str) -> str:
    """A user's text on one line, and without control codes."""
    return "".join(c if c.isprintable() else " " for c in text)


def spreadsheet_text(text: str) -> str:
    """For a CSV file: a spreadsheet must not take a site's name for a formula."""
    text = printable(text).strip()
    return f"'{text}" if text.startswith(tuple("=+-@")) else text


def rounded(value: float) -> str:
    return f"{float(f'{value:.3g}'):g}"


def span(period_s: Reals) -> str:
    return " to ".join(dict.fromkeys([rounded(period_s[0]), rounded(period_s[-1])])) + " s"


def length(metres: float) -> str:
    return f"{rounded(metres)} m" if metres < 999.5 else f"{rounded(metres / 1000)} km"


def strike(found: Strike | None) -> str:
    if found is None:
        return "none stands out"
    azimuth = f"{found.azimuth_deg:.1f}° or {found.azimuth_deg + 90:.1f}°"
    poor = ": a poor fit, so try a narrower band of periods" if found.misfit > 2 else ""
    return f"{azimuth}, ±{max(found.error_deg, 0.1):.1f}°, misfit {found.misfit:.2f}{poor}"


def dimension(one: SiteAnalysis) -> str:
    if one.dimension is None:
        return "cannot be told: the errors are too large, or elements are missing"
    counts = [
        f"{name} at {len(list(same))}"
        for name, same in groupby(sorted(filter(None, one.dimensions)))
    ]
    if unknown := one.dimensions.count(None):
        counts.append(f"unclear at {unknown}")
    source = "phase tensor" if one.has_impedance else "arrows"
    return f"{one.dimension} by the {source} ({', '.join(counts)} of {len(one.sounding)} periods)"


def _model(model: Model) -> str:
    """At round depths within the sounding's reach."""
    reach = model.data.bostick_depth_m
    depths = np.outer(10.0 ** np.arange(-1, 7), [1, 3]).ravel()
    within = depths[(depths >= reach.min() / 2) & (depths <= reach.max() * 1.6)]
    rho = np.array(model.layers.resistivity)[np.searchsorted(model.top_m, within) - 1]
    steps = (f"{rounded(r)} at {length(d)}" for r, d in zip(rho, within, strict=True))
    return f"misfit {model.misfit:.2f}; Ω·m: {', '.join(steps)}"


def findings(one: SiteAnalysis) -> Iterator[tuple[str, str]]:
    """A label and a phrase for each thing that is known of the site as a whole."""
    yield "Dimension", dimension(one)
    if one.has_impedance:
        yield "Strike", strike(one.strike)
    if one.strike and (own := one.strike.sites[0]):
        yield "Distortion", f"twist {own.twist_deg:z.1f}°, shear {own.shear_deg:z.1f}°"
    if (across := one.arrows.strike_deg) is not None:
        yield "Arrows", f"lie across a strike of {across:.0f}°"
    if conductor := one.conductor:
        size = f"{conductor.conductance_s_m:.1e} S·m"
        yield "Conductor", f"about {size}; the arrows peak at {rounded(conductor.period_s)} s"
    if one.has_impedance:
        yield "Depth", " to ".join(map(length, one.depth_m)) if one.depth_m else "no usable period"
    if one.model:
        yield "1-D model", _model(one.model)
    if one.caution:
        yield "Caution", one.caution
