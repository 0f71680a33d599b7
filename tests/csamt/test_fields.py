"""Three forward models that share no code: closed forms, the simulator's transforms and empymod."""

import empymod
import numpy as np
import pytest

from acqd.analysis.layered import MU0, Layers
from acqd.csamt.halfspace_fields import HalfSpace
from acqd.csamt.layered_fields import LayeredEarth
from firmware_sim.antenna import Antenna
from firmware_sim.scenario import Earth
from firmware_sim.transmitter.earth import surface_field
from firmware_sim.transmitter.fields import per_ampere
from tests.csamt.helpers import OCTAVES_HZ, loop, wire

FIELDS = [("hed", field) for field in ("e_r", "e_phi", "h_r", "h_phi")]
FIELDS += [("vmd", "e_phi"), ("vmd", "h_r")]
HERTZ = OCTAVES_HZ[::3]


@pytest.mark.parametrize(("kind", "field"), FIELDS)
def test_the_closed_forms_agree_with_empymod_and_the_simulator(kind, field):
    metres = np.array([300.0, 4000.0])
    closed = HalfSpace(75, HERTZ)(kind, field, metres)
    layers = Layers((75,))
    np.testing.assert_allclose(LayeredEarth(layers, HERTZ)(kind, field, metres), closed, rtol=1e-4)
    np.testing.assert_allclose(surface_field(layers, HERTZ, kind, field, metres), closed, rtol=1e-6)


@pytest.mark.parametrize("kind", ["vmd", "hed"])
def test_the_simulator_agrees_with_empymod_over_layers_at_any_angle(kind):
    """empymod places the source itself here, so this also checks the angles and the signs."""
    hertz, bearing, azimuth = np.array([1.0, 300.0]), np.radians(200), 35
    antenna = Antenna(
        kind=kind, offset_m=900, bearing_deg=200, azimuth_deg=azimuth, length_m=1, area_m2=1
    )
    e, b = per_ampere(Earth(layers="50:130,10:20,500"), antenna, hertz)
    source = [900 * np.cos(bearing), 900 * np.sin(bearing), 1e-3]
    source += [azimuth, 0] if kind == "hed" else [0, 90]
    moment = 1 if kind == "hed" else 2j * np.pi * hertz * MU0
    axes = [(0, 0), (90, 0), (0, 90)]
    for ours, magnetic in ((e[:2] / 1e6, False), (b / (1e9 * MU0), True)):
        for row, axis in zip(ours, axes, strict=False):
            theirs = empymod.bipole(
                source,
                [0, 0, 1e-3, *axis],
                [0, 130, 150],
                [2e14, 50, 10, 500],
                hertz,
                msrc=kind == "vmd",
                mrec=magnetic,
                epermH=np.zeros(4),
                epermV=np.zeros(4),
                xdirect=True,
                verb=0,
            )
            np.testing.assert_allclose(row, np.asarray(theirs) * moment, rtol=1e-3)


@pytest.mark.parametrize(
    ("source", "antenna"),
    [
        (wire(1500, 200, 35, 1000), {"kind": "hed", "azimuth_deg": 35, "length_m": 1000}),
        (loop(1500, 200), {"kind": "vmd", "area_m2": 1000}),
    ],
)
def test_the_receiver_and_the_simulator_mean_the_same_geometry(source, antenna):
    e, b = per_ampere(Earth(), Antenna(offset_m=1500, bearing_deg=200, **antenna), HERTZ)
    our_e, our_h = source.fields(HalfSpace(100, HERTZ))
    np.testing.assert_allclose(1000 * our_e.T, e[:2] / 1e6, rtol=1e-3)
    np.testing.assert_allclose(1000 * our_h.T, b[:2] / (1e9 * MU0), rtol=1e-3)


def test_a_long_wire_has_the_field_of_its_two_electrodes():
    e, _ = wire(1500, 90, 0, 1000).fields(HalfSpace(100, 1e-4))
    assert 1000 * e[0, 0] == pytest.approx(
        -100 / (2 * np.pi) * 1000 / np.hypot(1500, 500) ** 3, 1e-4
    )
