import numpy as np
from typer.testing import CliRunner

from acqd.cli import build_app
from acqd.csamt.geometry import Source, coupled, element, impedance
from acqd.csamt.halfspace_fields import HalfSpace
from acqd.csamt.sounding import CsamtSounding, Curve, Point, survey_of

OCTAVES_HZ = 2.0 ** np.arange(-3, 13)


def csamt(*arguments):
    return CliRunner().invoke(build_app(), ["csamt", *map(str, arguments)], catch_exceptions=False)


def loop(offset_m, bearing_deg=90):
    return Source(kind="vmd", offset_m=offset_m, bearing_deg=bearing_deg)


def wire(offset_m, bearing_deg=90, azimuth_deg=0, length_m=0):
    """Broadside by default."""
    return Source(
        kind="hed",
        offset_m=offset_m,
        bearing_deg=bearing_deg,
        azimuth_deg=azimuth_deg,
        length_m=length_m,
    )


def half_space_sounding(sources=None, resistivity=100, frequency_hz=OCTAVES_HZ, error=0.01):
    """By default all three zones on two curves, and some points on xy that are not unique."""
    sources = sources or (wire(3000, 30),)
    tensor = impedance(sources, HalfSpace(resistivity, frequency_hz))
    curves = [
        Curve.of(
            component,
            (
                Point.of(hz, z, error * abs(z), sources, component)
                for hz, z in zip(frequency_hz, element(tensor, component), strict=True)
            ),
        )
        for component in coupled(sources)
    ]
    survey = survey_of(len(sources), len(curves))
    return CsamtSounding(survey=survey, sources=sources, steps=len(frequency_hz), curves=curves)
